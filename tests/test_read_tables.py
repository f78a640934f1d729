"""Ordinary tables, as spreadsheets and agencies save them. All records here are synthetic."""

import gzip
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from tests.synthetic_tables import (
    BODY,
    CSV,
    DAYS,
    HEADINGS,
    IDS,
    LONG,
    NAMES,
    PLACES,
    SAVED,
    TRUTH,
    by_day_of_month,
)
from xr_weathergen import read_stations, sample
from xr_weathergen.io import header, series, text

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def write(tmp_path):
    def write(content, name="data.csv"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


def assert_truth(ds, names=NAMES, atol=1e-5):
    assert list(ds.data_vars) == names
    assert ds.station.values.tolist() == IDS
    np.testing.assert_array_equal(ds.time, DAYS)
    for name in names:
        np.testing.assert_allclose(ds[name], TRUTH[name].unstack(), rtol=0, atol=atol)


def assert_places(ds):
    for name in ("lat", "lon", "elevation"):
        np.testing.assert_allclose(ds[name], PLACES[name], atol=1e-3)


@pytest.mark.parametrize("form", SAVED)
def test_each_way_of_saving_gives_the_same_records(write, form):
    assert_truth(read_stations(write(SAVED[form])))


def test_a_column_for_each_day_of_the_month(write):
    ds = read_stations(write(by_day_of_month()))
    assert ds.sizes["time"] == 59
    assert_truth(ds.sel(time=DAYS))


def test_result_is_cf_and_survives_netcdf(write, tmp_path):
    ds = read_stations(write(LONG.merge(PLACES).to_csv(index=False)))
    assert_places(ds)
    assert ds.tasmin.dims == ("station", "time") and ds.pr.dtype == np.float32
    assert [ds[name].units for name in NAMES] == ["degC", "degC", "mm d-1"]
    assert ds.tasmax.cell_methods == "time: maximum" and ds.lat.standard_name == "latitude"
    ds.to_netcdf(tmp_path / "out.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "out.nc"), ds)


@pytest.mark.parametrize(
    ("heading", "written", "name", "expected"),
    [
        ("tmax_F", 212, "tasmax", 100),
        ("TmaxF", 32, "tasmax", 0),
        ("Tmin [K]", 263.15, "tasmin", -10),
        ("TG (0.1 °C)", -99, "tas", -9.9),
        ("tmean (tenths of degrees C)", 123, "tas", 12.3),
        ("prcp_in", 2, "pr", 50.8),
        ("rain (1/10 mm)", 999, "pr", 99.9),
        ("rain (mm)", 99.9, "pr", 99.9),
        ("pr (kg m-2 s-1)", 1e-4, "pr", 8.64),
        ("precip_mm_day", 3, "pr", 3),
        ("srad (MJ/m²)", 8.64, "rsds", 100),
        ("rsds_wm2", 120, "rsds", 120),
        ("RH (%)", 99, "hurs", 99),
        ("wind (km/h)", 36, "sfcWind", 10),
        ("wind_ms", 3, "sfcWind", 3),
    ],
)
def test_units_in_headings(write, heading, written, name, expected):
    ds = read_stations(write(f"date,{heading}\n2001-01-01,{written}\n"))
    assert ds[name].item() == pytest.approx(expected, abs=1e-5)


def test_unstated_units_are_read_aloud_unless_the_values_settle_them(write):
    with pytest.warns(UserWarning, match=r"tasmin in degC.*units="):
        assert_truth(read_stations(write(TRUTH.to_csv())))
    assert_truth(read_stations(write(TRUTH.to_csv()), units="metric"))
    year = pd.concat([TRUTH] * 5).set_index(pd.date_range("2001-01-01", periods=400, name="date"))
    np.testing.assert_allclose(read_stations(write(year.to_csv())).pr[0], year.pr, atol=1e-5)


@pytest.mark.parametrize(
    ("frame", "option"),
    [
        (TRUTH * [1.8, 1.8, 1 / 25.4] + [32, 32, 0], {"units": "us"}),
        ((TRUTH * 10).round(), {"units": "tenths"}),
        ((TRUTH * 10).round(), {"scale": 0.1, "units": "metric"}),
        (TRUTH[["pr"]] / 25.4, {"units": {"prcp": "inches"}}),
        (TRUTH[["pr"]] / 86400, {"units": {"pr": "kg m-2 s-1"}}),
        ((TRUTH[["pr"]] * 10).round(), {"scale": {"pr": 0.1}}),
    ],
)
def test_values_that_do_not_look_metric_need_an_option(write, frame, option):
    path = write(frame.to_csv())
    with pytest.raises(ValueError, match=r"states no unit.*units=.*scale="):
        read_stations(path)
    assert_truth(read_stations(path, **option), list(frame))


@pytest.mark.parametrize(
    ("rows", "message", "option", "day", "value"),
    [
        ("01/02/2024,1", "line 2.*dayfirst=", {"dayfirst": True}, "2024-02-01", 1),
        ("01/02/2024,1", "line 2.*dayfirst=", {"dayfirst": False}, "2024-01-02", 1),
        ("13/02/24,1", "line 2.*date_format=", {"date_format": "%d/%m/%y"}, "2024-02-13", 1),
        ("45323,1", "date_format='excel'", {"date_format": "excel"}, "2024-02-01", 1),
        ('2024-02-01,"1,234"', "line 2.*decimal=", {"decimal": ","}, "2024-02-01", 1.234),
        ("2024-02-01,1\n2024-02-02,oops", "line 3.*missing=", {"missing": "oops"}, "2024-02-01", 1),
    ],
)
def test_ambiguity_is_refused_naming_the_option(write, rows, message, option, day, value):
    path = write(f"date,pr (mm)\n{rows}\n")
    with pytest.raises(ValueError, match=f"data.csv.*{message}"):
        read_stations(path)
    assert read_stations(path, **option).pr.sel(time=day).item() == pytest.approx(value)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("date,pr\n", "line 1.*rows of data"),
        ("2001-01-01,1\n2001-01-02,1\n", "line 1.*no header"),
        ("date,pr\n2001-01-01,1\n\n2001-02-30,1\n", "line 4.*2001-02-30"),
        ("date,pr\n2001-01-01,1\n,1\n2001-01-03,1\n", "line 3.*not a date"),
        ("date,pr\nyesterday,1\n2001-01-02,1\n", "line 2.*yesterday"),
        ("date,pr\n2001-01-02,1\ntoday,1\n", "line 3.*today"),
        pytest.param("date,pr\n2001-01-01," + "9" * 100_000, "line 2.*not a number", id="long"),
        ("date,pr\n13/01/2001,1\n01/14/2001,1\n", "line 2.*cannot both"),
        ("date,pr\n2001-01-01,1\n2001-01-02,1,5\n", "line 3.*3 cells"),
        ("date,tn,pr\n2001-01-01,1,1\n2001-01-02,1", "line 3.*2 cells"),
        ('date,pr,note\n2001-01-01,1,"a\n2001-01-02,1,b\n2001-01-03,1,c"\n', "line 2.*quote"),
        ("date,pr (mm)\n2001-01-01,1\n2001-01-01,2\n", "conflicting.*line 2.*line 3"),
        ("date,pr\n2001-01-01 00:00,0\n2001-01-01 01:00,0\n", "line 3.*hourly"),
        ("date,hour,pr\n2001-01-01,0,0\n2001-01-01,1,0\n", "line 3.*hourly"),
        ("date,pr\n2001-01,1\n2001-02,1\n", "monthly"),
        ("year,month,pr\n2001,1,1\n2001,2,1\n", "monthly"),
        ("date,pr\n" + "".join(f"2001-0{m}-01,1\n" for m in range(1, 6)), "monthly"),
        ("date,foo,bar\n2001-01-01,1,2\n", "columns=.*variables="),
        ("date,tmax,tx\n2001-01-01,1,2\n", "could each be tasmax.*columns="),
        ("date,tmax (furlongs)\n2001-01-01,1\n", "furlongs.*units="),
        ("station,date,pr\nA,2001-01-01,1\n,2001-01-02,1\n", "line 3.*no station id"),
        ("date,lat,lon,pr (mm)\n2001-01-01,-106,40,1\n", "line 2.*swapped"),
        ("date,pr (mm)\n2001-01-01,NA\n", "every value is missing"),
        (gzip.compress(CSV.encode())[:-20], "cut short"),
        (b"\x89HDF\r\n", "open_dataset"),
        (b"PK\x03\x04", "CSV"),
    ],
)
def test_refusals_give_the_file_and_the_cause(write, content, message):
    with pytest.raises(ValueError, match=message) as refusal:
        read_stations(write(content))
    assert "data.csv" in str(refusal.value)


@pytest.mark.parametrize(
    "option",
    [
        {"units": "K"},
        {"units": {"pr": "degC"}},
        {"scale": 0},
        {"columns": {"snow": "x"}},
        {"columns": {"date": "when"}},
        {"variables": "snow"},
        {"variables": "hurs"},
        {"decimal": ";"},
        {"encoding": "nonsense"},
    ],
)
def test_bad_options_are_named(write, option):
    with pytest.raises(ValueError, match=next(iter(option))):
        read_stations(write(CSV), **option)


def test_columns_option_and_choice_of_variables(write):
    path = write("Wo,Wann,Tief (°C),Hoch (°C),Nass (mm)\n" + BODY)
    columns = {"station": "wo", "tasmin": "Tief", "tasmax": "Hoch", "pr": "Nass (mm)"}
    assert_truth(read_stations(path, columns=columns))
    assert_truth(read_stations(path, columns=columns, variables="prcp"), ["pr"])


def test_a_heading_that_is_nearly_recognised_is_pointed_out(write):
    with pytest.warns(UserWarning, match="'tmax_screen' was not read.*columns="):
        ds = read_stations(write(CSV.replace("Tmax (°C)", "tmax_screen")))
    assert_truth(ds, ["tasmin", "pr"])


def test_wide_tables_take_their_variable_from_name_title_or_option(write):
    wide = {name: TRUTH[name].unstack("station").to_csv() for name in NAMES}
    paths = [
        write(wide["tasmin"], "alps_tmin_degC.csv"),
        write("Daily maximum temperature (°C)\n" + wide["tasmax"], "second.csv"),
        write(wide["pr"], "third.csv"),
    ]
    assert_truth(read_stations(paths[:2]), NAMES[:2])
    assert_truth(read_stations(paths[2], variables="pr"), ["pr"])


@pytest.mark.parametrize(
    ("name", "head", "variable", "stations"),
    [
        ("x.csv", "tmin_A,tmin_C,tmin_F", "tasmin", ["A", "C", "F"]),
        ("tmax.csv", "Augsburg,Rain,Ulm", "tasmax", ["Augsburg", "Rain", "Ulm"]),
        ("rain.csv", "10010203,10010204,10010205", "pr", ["10010203", "10010204", "10010205"]),
        ("rain.csv", "O,P,Q1", "pr", ["O", "P", "Q1"]),
        (
            "rain.csv",
            "Austin TX,Dallas TX,Memphis TN",
            "pr",
            ["Austin TX", "Dallas TX", "Memphis TN"],
        ),
    ],
)
def test_stations_named_like_units_or_variables(write, name, head, variable, stations):
    ds = read_stations(write(f"date,{head}\n2001-01-01,1,2,3\n", name), units="metric")
    assert ds.station.values.tolist() == stations
    assert ds[variable].values.ravel().tolist() == [1, 2, 3]


def test_one_file_a_station_by_list_pattern_folder_and_archive(write, tmp_path):
    files = [
        write(rows.drop(columns="station").to_csv(index=False), f"in/daily_{station}.csv")
        for station, rows in LONG.groupby("station")
    ]
    extras = [write(PLACES.to_csv(index=False), "in/stations.csv"), write("Hi", "in/README.txt")]
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for path in files + extras:
            archive.write(path, path.name)
    folder = tmp_path / "in"
    for paths in (files, iter(files), f"{folder}/daily*", folder / "*", folder, archive.filename):
        ds = read_stations(paths)
        assert_truth(ds)
        assert_places(ds)
    write("Ring the observer", "in/notes.txt")
    with pytest.warns(UserWarning, match="notes.txt: passed over"):
        assert_truth(read_stations(folder))
    with pytest.raises(ValueError, match="No file matches"):
        read_stations(folder / "*.dly")


@pytest.mark.parametrize(
    "stations",
    [
        PLACES,
        PLACES.set_index("station").rename_axis(None),
        PLACES.assign(station=[7, 12]),
        PLACES.assign(station=[7, 12]).set_index("station").rename_axis(None),
        "ID;Latitude;Longitude;Altitude\n007;47,378;8,566;1.556\n012;46,25;-6,13;411\n9;?;x;\n",
        "code,lat,lon (°W),elev_ft,opened\n007,47.378,8.566E,5104.987,1990-01-01\n"
        "012,46.25,6.13,1348.425,1990-01-01\n",
        "id\tlat\tlon\tz\n007\t47°22'40.8\"N\t8 33 57.6 E\t1556 m\n012\t46:15\t-006:07:48\t411\n",
    ],
)
def test_station_tables(write, stations):
    stations = write(stations, "where.txt") if isinstance(stations, str) else stations
    assert_places(read_stations(write(CSV), stations))


def test_unlisted_and_twice_listed_stations(write):
    with pytest.warns(UserWarning, match="no coordinates for 012"):
        ds = read_stations(write(CSV), PLACES[:1])
    np.testing.assert_array_equal(ds.lat, [47.378, np.nan])
    with pytest.raises(ValueError, match="007 is listed at two places"):
        read_stations(write(CSV), PLACES.assign(station="007"))
    assert "lat" not in read_stations(write(CSV)).coords


def test_place_in_a_preamble_and_distant_years(write):
    head = "Station: 007\nLatitude: 47.4, Longitude: -8.5\nElevation (ft): 1000\n"
    ds = read_stations(write(head + "date,pr (mm)\n1500-01-01,1\n1500-01-03,2\n"))
    assert (ds.station.item(), ds.lat.item(), ds.lon.item()) == ("007", 47.4, -8.5)
    assert ds.elevation.item() == pytest.approx(304.8)
    assert ds.time.dt.year[0] == 1500
    np.testing.assert_array_equal(ds.pr[0], [1, np.nan, 2])


@pytest.mark.parametrize(
    "head", ["lat,lon,zone\n47.4,-8.5,GMT\n", "Location: Latitude  47.4   Longitude -8.5\n"]
)
def test_other_ways_of_placing_a_file(write, head):
    ds = read_stations(write(head + "date,pr (mm)\n2001-01-01,1\n", "farm.csv"))
    assert (ds.station.item(), ds.lat.item(), ds.lon.item()) == ("farm", 47.4, -8.5)


def test_the_list_turns_a_file_name_into_an_id_and_totals_are_left_out(write):
    path = write("Station: Hilltop\ndate,pr (mm)\n2001-01-01,1\nTotal,1\n", "rain_012.csv")
    with pytest.warns(UserWarning, match="line 4"):
        ds = read_stations(path, PLACES)
    assert (ds.station.item(), ds.lat.item(), ds.pr.item()) == ("012", 46.25, 1)


def test_a_network_read_from_a_table_fits_like_the_original(write):
    original = sample.stations(2, start="2001", end="2006", variables=["tasmax"])
    ds = read_stations(write(original.to_dataframe().rename(columns=HEADINGS).to_csv()))
    ours, theirs = (one.wgen.fit(method="richardson") for one in (ds, original))
    for name in theirs.data_vars:
        np.testing.assert_allclose(ours[name], theirs[name], atol=1e-4)


def test_an_assumed_code_page_is_announced(write):
    path = write("station,date,pr (mm)\nŁódź,2001-01-01,1\n".encode("cp1250"))
    with pytest.warns(UserWarning, match="encoding="):
        read_stations(path)
    assert read_stations(path, encoding="cp1250").station.item() == "Łódź"


@pytest.mark.parametrize(
    ("module", "limit", "size", "content"),
    [
        (text, "MAX_BYTES", 1000, CSV),
        (text, "MAX_BYTES", 1000, gzip.compress(b"0" * 100_000)),
        (series, "MAX_VALUES", 79, CSV),
        (header, "MAX_COLUMNS", 4, CSV),
    ],
    ids=["bytes", "unpacked bytes", "values", "columns"],
)
def test_size_limits(write, monkeypatch, module, limit, size, content):
    monkeypatch.setattr(module, limit, size)
    with pytest.raises(ValueError, match="limit"):
        read_stations(write(content))


shared_folder = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
SCRAPS = st.binary(max_size=4) | st.sampled_from(
    [b'"', b"\n", b",", b";", b"-", b"99", b"e9", b" "]
)


@st.composite
def damaged(draw):
    content = draw(st.sampled_from(list(SAVED.values())))
    content = bytearray(content if isinstance(content, bytes) else content.encode())[:400]
    for _ in range(draw(st.integers(0, 3))):
        start = draw(st.integers(0, len(content)))
        content[start : start + draw(st.integers(0, 12))] = draw(SCRAPS)
    return bytes(content).rpartition(b"\n")[0]


@settings(shared_folder, max_examples=300)
@given(st.binary(max_size=200) | damaged())
def test_any_bytes_give_a_dataset_or_a_refusal_that_names_the_file(write, content):
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            ds = read_stations(write(content))
    except ValueError as refusal:
        assert "data.csv" in str(refusal)
    else:
        assert ds.data_vars and not np.isinf(ds.to_array()).any()


@shared_folder
@given(
    st.dictionaries(st.integers(0, 20), st.integers(-8000, 5000), min_size=1),
    st.dates(max_value=pd.Timestamp("2200-01-01").date()),
    st.sampled_from([(",", "."), (";", ","), ("\t", ","), (" ", ".")]),
)
def test_what_is_written_is_read(write, values, start, marks):
    days = np.datetime64(start) + np.array(list(values))
    rows = [f"{d}{marks[0]}{v / 100}" for d, v in zip(days, values.values(), strict=True)]
    ds = read_stations(write("\n".join([f"date{marks[0]}tmin_C", *rows]).replace(".", marks[1])))
    assert ds.tasmin.count() == len(values)
    read = ds.tasmin.sel(time=days.astype(ds.time.dtype))[0]
    np.testing.assert_array_equal(read, np.float32(np.array(list(values.values())) / 100))
