"""The real programs load our files and grow a crop."""

import importlib.util
import json
import os
import platform
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import xr_weathergen as xwg

pytestmark = pytest.mark.filterwarnings("ignore:In the files for")
ALL = ("tasmin", "tasmax", "pr", "rsds", "hurs", "sfcWind")


def folder_of(package):
    """Where a package lies, without importing it: some write to the home folder when imported."""
    if not (spec := importlib.util.find_spec(package)):
        pytest.skip(f"{package} is not installed")
    return Path(spec.origin).parent


def python(home, *arguments):
    """A process of its own, since PCSE also takes over the logging."""
    own = dict.fromkeys(("HOME", "USERPROFILE", "TMPDIR"), str(home))
    root = str(Path(xwg.__file__).parent.parent)
    command = [sys.executable, *map(str, arguments)]
    env = os.environ | own | {"PYTHONPATH": root}
    done = subprocess.run(command, env=env, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()


def lowland(start, end, variables=ALL):
    obs = xwg.sample.stations(start=start, end=end, variables=variables, gaps=0)
    return obs.isel(station=[int(obs["elevation"].argmin("station"))])


READ_BY_PCSE = """
import json, sys
from pcse.input import CSVWeatherDataProvider
weather = [CSVWeatherDataProvider(path) for path in sys.argv[1:]]
print(json.dumps([[w.description, w.export()] for w in weather], default=str))
"""


def test_pcse_reads_the_numbers_that_we_meant(tmp_path):
    folder_of("pcse")
    obs = lowland("2004", "2004").assign_coords(station=["Zü'rich; a=1"])
    harsh = obs.copy(deep=True)
    harsh["pr"][100:102, 0] = [400, 10]
    harsh["tasmin"][5], harsh["rsds"][180], harsh["hurs"][7] = -58, 480, 0
    harsh["tasmax"][200] = np.nan
    # Under one name, PCSE would answer for the second file from its cache of the first.
    paths = [ds.wgen.export(tmp_path / n, format="pcse")[0] for n, ds in (("a", obs), ("b", harsh))]
    (about, days), (_, harsh_days) = json.loads(python(tmp_path, "-c", READ_BY_PCSE, *paths)[-1])

    read, own = pd.DataFrame(days), obs.squeeze()
    assert "Station: Zü'rich; a=1" in about and read["DAY"].iloc[-1] == "2004-12-31"
    np.testing.assert_allclose(read[["LAT", "LON"]].iloc[0], [own.lat, own.lon], atol=1e-4)
    np.testing.assert_allclose(read["IRRAD"], own["rsds"] * 86400, atol=501)
    np.testing.assert_allclose(read["TMIN"], own["tasmin"], atol=0.006)
    np.testing.assert_allclose(read["RAIN"], own["pr"] / 10, atol=0.0006)
    np.testing.assert_allclose(read["WIND"], own["sfcWind"] * 0.748, atol=0.01)

    # PCSE works out its own Penman-Monteith, in cm, from the humidity and wind that we gave it.
    table = obs.wgen.export(tmp_path / "c", format="aquacrop")[-1]
    ours = np.loadtxt(table, skiprows=1)[:, -1]
    assert ours.sum() == pytest.approx(10 * read["ET0"].sum(), rel=0.03)

    read = pd.DataFrame(harsh_days)
    assert len(read) == 365 and read["RAIN"][100:102].tolist() == [25, 16]


def test_wofost_example_runs_every_year(tmp_path):
    folder_of("pcse")
    example = Path(__file__).parents[3] / "examples/wofost.py"
    table = {
        line.split()[0]: line.split()[1:] for line in python(tmp_path, example, "--years", "12")
    }
    (n, mean, sd), (m, other, _) = (map(float, table[k][:3]) for k in ("observed", "simulated"))
    assert (n, m) == (23, 12) and mean > 3
    assert abs(other - mean) < 3.5 * sd * np.sqrt(1 / n + 1 / m)


def test_cabo_files_of_pcse_are_read_as_pcse_reads_them(tmp_path):
    for year in (987, 988, 989):  # with status lines of both kinds
        shutil.copy(folder_of("pcse") / f"tests/test_data/NL1.{year}", tmp_path)
    ours = xwg.read_stations(tmp_path).sel(station="NL1")
    script = READ_BY_PCSE.replace("CSV", "CABO")
    theirs = pd.DataFrame(json.loads(python(tmp_path, "-c", script, tmp_path / "NL1")[-1])[0][1])
    assert (ours.lat, ours.lon, ours.elevation) == (51.97, 5.67, 7)
    for name, column, scale in (
        ("tasmin", "TMIN", 1),
        ("tasmax", "TMAX", 1),
        ("pr", "RAIN", 0.1),
        ("rsds", "IRRAD", 86400),
        ("sfcWind", "WIND", 1),
    ):
        np.testing.assert_allclose(ours[name] * scale, theirs[column], rtol=1e-5)


def test_aquacrop_grows_maize(tmp_path):
    folder_of("aquacrop")
    from aquacrop.core import AquaCropModel
    from aquacrop.entities.crop import Crop
    from aquacrop.entities.inititalWaterContent import InitialWaterContent
    from aquacrop.entities.soil import Soil
    from aquacrop.utils import prepare_weather

    obs = lowland("2004", "2004", ALL[:3])
    weather = prepare_weather(obs.wgen.export(tmp_path, format="aquacrop")[-1])
    np.testing.assert_array_equal(weather["Date"], obs["time"])
    for column, name in (("MinTemp", "tasmin"), ("MaxTemp", "tasmax"), ("Precipitation", "pr")):
        np.testing.assert_allclose(weather[column], obs[name].squeeze(), atol=0.006)
    crop, water = Crop("Maize", planting_date="05/01"), InitialWaterContent(value=["FC"])
    model = AquaCropModel("2004/05/01", "2004/12/31", weather, Soil("Loam"), crop, water)
    model.run_model(till_termination=True)
    assert 2 < model.get_simulation_results()["Dry yield (tonne/ha)"].item() < 20


EXPERIMENT = """*EXP.DETAILS: TEST0101MZ

*TREATMENTS                        -------------FACTOR LEVELS------------
@N R O C TNAME.................... CU FL SA IC MP MI MF MR MC MT ME MH SM
 1 1 0 0 rainfed                    1  1  0  0  1  0  0  0  0  0  0  0  1

*CULTIVARS
@C CR INGENO CNAME
 1 MZ 990003 short season

*FIELDS
@L ID_FIELD WSTA....  FLSA  FLOB  FLDT  FLDD  FLDS  FLST SLTX  SLDP  ID_SOIL    FLNAME
 1 TEST0001 {station}   -99     0 DR000     0     0 00000 -99    120  TEST000001 field

*PLANTING DETAILS
@P PDATE EDATE  PPOP  PPOE  PLME  PLDS  PLRS  PLRD  PLDP  PLWT  PAGE  PENV  PLPH  SPRL
 1 {yy}130   -99   7.0   7.0     S     R    75     0     5   -99   -99   -99   -99   -99

*SIMULATION CONTROLS
@N GENERAL     NYERS NREPS START SDATE RSEED SNAME.................... SMODEL
 1 GE          {years:5}     1     S {yy}120  2150 test                      MZCER
@N OPTIONS     WATER NITRO SYMBI PHOSP POTAS DISES  CHEM  TILL   CO2
 1 OP              Y     N     N     N     N     N     N     N     D
@N METHODS     WTHER INCON LIGHT EVAPO INFIL PHOTO HYDRO NSWIT MESOM MESEV MESOL
 1 ME              M     M     E     F     S     R     R     1     G     S     2
@N MANAGEMENT  PLANT IRRIG FERTI RESID HARVS
 1 MA              R     N     N     N     M
@N OUTPUTS     FNAME OVVEW SUMRY FROPT GROUT CAOUT WAOUT NIOUT MIOUT DIOUT VBOSE CHOUT OPOUT
 1 OU              N     N     Y     1     Y     N     Y     N     N     N     Y     N     N
"""
SOIL = """*SOILS: a made-up loam

*TEST000001  none        L       120 loam
@SITE        COUNTRY          LAT     LONG SCS FAMILY
 none        none             -99      -99 none
@ SCOM  SALB  SLU1  SLDR  SLRO  SLNF  SLPF  SMHB  SMPX  SMKE
    BN  0.13   6.0  0.50  75.0  1.00  1.00 IB001 IB001 IB001
@  SLB  SLMH  SLLL  SDUL  SSAT  SRGF  SSKS  SBDM  SLOC  SLCL  SLSI  SLCF  SLNI  SLHW  SLHB  SCEC
    30   -99 0.120 0.280 0.420 1.000   -99  1.40  1.20  20.0  40.0   0.0   -99   6.5   -99   -99
   120   -99 0.120 0.280 0.420 0.300   -99  1.40  0.40  20.0  40.0   0.0   -99   6.5   -99   -99
"""


def dssat(weather_file, year, years):
    """Run DSSAT-CSM 4.8, as built for DSSATTools. Returns its seasons and the weather it used."""
    package, folder = folder_of("DSSATTools"), weather_file.parent
    if (sys.platform, platform.machine()) != ("linux", "x86_64"):
        pytest.skip("the build of DSSAT is for x86-64 Linux")
    data = package / "dssat-csm-os/Data"
    for pattern in ("*.CDE", "*.ERR", "StandardData/*.*", "Genotype/MZCER*"):
        for file in data.glob(pattern):
            shutil.copy(file, folder)
    paths = "".join(f"{key}    .\n" for key in ("WED", "CRD", "PSD", "SLD", "STD"))
    (folder / "DSSATPRO.L48").write_text(f"MMZ    . dscsm048 MZCER048\n{paths}")
    (folder / "SOIL.SOL").write_text(SOIL)
    text = EXPERIMENT.format(station=weather_file.stem, yy=f"{year % 100:02d}", years=years)
    (folder / "TEST0101.MZX").write_text(text)
    command = [package / "bin/dscsm048", "C", "TEST0101.MZX", "1"]
    done = subprocess.run(command, cwd=folder, input=b"", capture_output=True, timeout=120)
    assert done.returncode == 0, done.stdout.decode(errors="replace")
    seasons = [line.split() for line in done.stdout.decode().splitlines() if " MZ " in line]
    lines = (folder / "Weather.OUT").read_text("latin-1").splitlines()
    names = next(line for line in lines if line.startswith("@YEAR"))[1:].split()
    rows = [line.split() for line in lines if line[:5].strip().isdigit()]
    return seasons, pd.DataFrame(rows, columns=names).astype(float)


@pytest.mark.parametrize(
    ("period", "part", "year"),
    [((2004, 2006), 0, 2004), ((2001, 2103), 0, 2097), ((2001, 2103), 1, 2100)],
    ids=["short", "end of a long file", "after the split"],
)
def test_dssat_grows_maize_on_the_days_that_we_meant(tmp_path, period, part, year):
    year_of_days = lowland("2001", "2001").drop_vars("time")
    time = pd.date_range(str(period[0]), f"{period[1]}-12-31")
    obs = year_of_days.isel(time=np.minimum(time.day_of_year, 365) - 1).assign_coords(time=time)
    obs["tasmax"] += (obs["time.year"] % 7) / 2  # so that a wrong year would show
    obs["sfcWind"][time.day_of_year == 150] = 17  # over 1,000 km a day, which fills its column
    seasons, used = dssat(obs.wgen.export(tmp_path, format="dssat")[part], year, 3)

    assert len(seasons) == 3 and all(1000 < int(season[6]) < 20_000 for season in seasons)
    assert set(used["YEAR"]) == {year, year + 1, year + 2}
    dates = pd.to_datetime(
        (1000 * used["YEAR"] + used["DOY"]).astype(int).astype(str), format="%Y%j"
    )
    own = obs.sel(time=dates.values).squeeze()
    for column, name, scale in (
        ("TMXD", "tasmax", 1),
        ("TMND", "tasmin", 1),
        ("PRED", "pr", 1),
        ("SRAD", "rsds", 0.0864),
    ):
        np.testing.assert_allclose(used[column], own[name] * scale, atol=0.051)
    np.testing.assert_allclose(used["WDSD"], own["sfcWind"] * 0.748 * 86.4, atol=1.1)
    assert (used["TDWD"] < used["TMXD"]).all()
