"""Made-up files in the layouts that other tools write for crop and catchment models."""

import gzip
import zipfile

import numpy as np
import pytest

from xr_weathergen import read_stations

DSSAT = """*WEATHER DATA : Somewhere, Kansas

@ INSI      LAT     LONG  ELEV   TAV   AMP REFHT WNDHT
  KSSO   39.500  -99.000   610  12.0  28.0 -99.0  3.00
@DATE  SRAD  TMAX  TMIN  RAIN  DEWP  WIND   PAR
99364   8.6   4.0  -3.0   0.0        86.4  17.0
! the gauge froze
99365   8.6E-10.5 -20.5 -99.0       172.8
00001   8.6   5.0N -1.0  12.5  -2.0 259.2  17.0 ! a flag
"""
APSIM = """[weather.met.weather]
!station name = Some Downs
Latitude = -27.18 (DECIMAL DEGREES)
longitude=151.26
tav = 19.1 (oC) ! annual average
 site year  day radn   maxt   mint  rain  vp    code
  ()   ()   () (MJ/m^2) (oC)  (oC)  (mm) (hPa)   ()
 SD   1999  364  8.64   4.0   -3.0   0.0  5.0  222222
 SD   1999  365  8.64 -10.5  -20.5     ?  1.0  222222
 SD   2000    1  8.64   5.0   -1.0  12.5  5.0  222222
"""
APSIM_DATED = """[weather.met.weather]
latitude = -27.18
longitude = 151.26
Date Rain MinT MaxT
(d/mm/yyyy) (mm) (oC) (oC)
30/12/1999 0 -3 4
31/12/1999 * -20.5 -10.5
1/01/2000 12.5 -1 5
"""
PCSE = """## Site Characteristics
Country     = 'Nowhere'
Station     = 'Old Farm'
Longitude = 5.5; Latitude = 52; Elevation = 7
AngstromA = 0.25; AngstromB = 0.5; HasSunshine = False
## Daily weather observations (missing values are NaN)
DAY,IRRAD,TMIN,TMAX,VAP,WIND,RAIN,SNOWDEPTH
19991230,8640,-3,4,0.5,1,0,NaN
19991231,8640,-20.5,-10.5,0.1,2,NaN,NaN
20000101,8640,-1,5,0.5,3,12.5,NaN
"""
CABO = """* Station name: Old Farm
*-----*
   5.50  52.00     7.  -0.25 -0.50
   1 1999 364  8640.  -3.0   4.0   0.500   1.0   0.0
-999 1999 365     1.   1.0   1.0   1.000   1.0   3.0
   1 1999 365  8640. -20.5 -10.5   0.100   2.0 -99.0
   1 2000   1  8640.  -1.0   5.0   0.500   3.0  12.5
"""
AQUACROP = "Old Farm\n 1 : Daily\n 30 : First day\n 12 : First month\n 1999 : Year\n\n {}\n=====\n"
SWAT = (
    "a title\nNBYR TSTEP LAT LONG ELEV\n 2 0 35.6 127.3 248\n1999 364 {}\n1999 365 {}\n2000 1 {}\n"
)
CASES = {
    "dssat": ({"KSSO9902.WTH": DSSAT}, "KSSO", (39.5, -99)),
    "apsim": ({"downs.met": APSIM}, "downs", (-27.18, 151.26)),
    "apsim with dates": ({"downs.MET": APSIM_DATED}, "downs", (-27.18, 151.26)),
    "pcse": ({"farm.csv": PCSE}, "farm", (52, 5.5)),
    "cabo": ({"XX1.999": CABO}, "XX1", (52, 5.5)),
    "aquacrop": (
        {
            "Farm.Tnx": AQUACROP.format("Tmin Tmax") + "-3\t4\n-20.5\t-10.5\n-1\t5\n",
            "Farm.PLU": AQUACROP.format("Rain") + "0\n-99\n12.5\n",
            "Farm.ETo": AQUACROP.format("ETo") + "1\n1\n1\n",
        },
        "Farm",
        None,
    ),
    "aquacrop table": (
        {
            "farm.txt": "Day Month Year MinTemp MaxTemp Precipitation ReferenceET\n"
            "30 12 1999 -3 4 0 1\n31 12 1999 -20.5 -10.5 nan 1\n1 1 2000 -1 5 12.5 1\n"
        },
        "farm",
        None,
    ),
    "swat": (
        {
            "p1.pcp": SWAT.format(0, -99, 12.5),
            "t1.tem": SWAT.format("4 -3", "-10.5 -20.5", "5 -1"),
            "w1.slr": SWAT.format(8.64, 8.64, 8.64),
        },
        "p1",
        (35.6, 127.3),
    ),
}


def write(folder, files):
    for name, text in files.items():
        (folder / name).write_bytes(text.replace("\n", "\r\n").encode())
    return folder


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("case", CASES)
def test_a_folder_needs_no_options(tmp_path, case):
    files, station, place = CASES[case]
    clutter = {"editor.tmp": "date,pr\n1999-12-30,5\n", "backup.001": "x", "MaunaLoa.CO2": "x"}
    read = read_stations(write(tmp_path, files | clutter)).sel(station=station)
    assert read["time"].dt.strftime("%Y%j").values.tolist() == ["1999364", "1999365", "2000001"]
    expected = [[-3, -20.5, -1], [4, -10.5, 5], [0, np.nan, 12.5]]
    np.testing.assert_array_equal([read["tasmin"], read["tasmax"], read["pr"]], expected)
    assert place is None or (read.lat, read.lon) == place
    np.testing.assert_allclose(read.get("rsds", 100), 100, atol=0.5)
    np.testing.assert_allclose(read.get("sfcWind", [1, 2, 3]), [1, 2, 3], rtol=1e-6)


def test_archives_options_and_a_list_of_stations(tmp_path):
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for name, text in CASES["aquacrop"][0].items():
            archive.writestr(f"DATA/{name}", text)
    (tmp_path / "KSSO9902.WTH.gz").write_bytes(gzip.compress(DSSAT.encode()))
    (tmp_path / "stations.csv").write_text("id,lat,lon\nFarm,10.5,20.5\n")
    read = read_stations(tmp_path, variables="pr", missing=12.5)
    assert list(read) == ["pr"] and read["lat"].values.tolist() == [10.5, 39.5]
    assert read["pr"].max() == 0 and read["station_name"][1] == "Somewhere, Kansas"


def test_a_climate_file_leads_to_its_parts(tmp_path):
    listing = {"Farm.CLI": "Farm\n 7.1 : Version\nFarm.Tnx\n(None)\nFarm.PLU\nMaunaLoa.CO2\n"}
    write(tmp_path, CASES["aquacrop"][0] | listing)
    assert list(read_stations(tmp_path / "Farm.CLI")) == ["tasmin", "tasmax", "pr"]
    (tmp_path / "Farm.PLU").unlink()
    with pytest.raises(ValueError, match=r"lists Farm\.PLU, which is not beside it"):
        read_stations(tmp_path / "Farm.CLI")


def test_winds_from_several_heights_are_brought_to_ten_metres(tmp_path):
    assert read_stations(write(tmp_path, CASES["dssat"][0]))["sfcWind"].attrs["sensor_height"] == 3
    with pytest.warns(UserWarning, match="brought to 10 m"):
        wind = read_stations(write(tmp_path, CASES["cabo"][0]))["sfcWind"]
    assert "sensor_height" not in wind.attrs
    np.testing.assert_allclose(wind[:, 0], [0.921 / 0.748, 1 / 0.748], rtol=2e-3)


@pytest.mark.parametrize(
    "files",
    [
        {"XX1.999": CABO.replace("-0.25 -0.50", "0.25 0.50").replace("8640.", "0.0")},
        {"farm.csv": PCSE.replace("False", "True").replace("8640", "0")},
    ],
)
def test_hours_of_sunshine_become_radiation(tmp_path, files):
    with pytest.warns(UserWarning, match="hours of sunshine"):
        read = read_stations(write(tmp_path, files))
    np.testing.assert_allclose(read["rsds"], 0.25 * 75, rtol=0.02)  # 6.5 MJ m-2 above the air


def test_swat_keeps_places_apart_and_knows_percentages(tmp_path):
    elsewhere = SWAT.replace("35.6", "36.6").format(50, 60, 70)
    read = read_stations(write(tmp_path, {"a.hmd": elsewhere, "a.pcp": SWAT.format(1, 2, 3)}))
    assert read["lat"].values.tolist() == [36.6, 35.6]
    np.testing.assert_allclose(read["hurs"][0], [50, 60, 70])


def test_a_doubtful_century_is_mentioned(tmp_path):
    with pytest.warns(UserWarning, match="two-digit years"):
        read = read_stations(
            write(tmp_path, {"a.WTH": DSSAT.replace("\n99", "\n35").replace("\n00", "\n36")})
        )
    assert read["time.year"][0] == 1935


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.WTH", DSSAT.replace("99365", "99366"), "a.WTH, line 8: no such day"),
        ("a.WTH", DSSAT.replace("12.5", "1x.5"), "line 9: '1x.5' is not a number"),
        ("a.WTH", DSSAT[: DSSAT.index("99364")], "no days below the header"),
        ("a.met", APSIM[:-20], "line 10 has 6 values, not 9"),
        ("a.met", APSIM_DATED.replace("31/12", "12/31"), "line 7: '12/31/1999' is not d/mm/yyyy"),
        ("a.csv", PCSE.replace("19991231", "19991331"), "line 9: no such day"),
        ("a.PLU", AQUACROP.replace(" 1 :", " 3 :") + "5\n", "10-daily or monthly"),
        ("a.pcp", SWAT.replace(" 2 0", " 2 24").format(*["1 1 1 0.2"] * 3), "sub-daily"),
    ],
)
def test_a_broken_file_is_refused_with_its_line(tmp_path, name, text, message):
    with pytest.raises(ValueError, match=message):
        read_stations(write(tmp_path, {name: text}))
