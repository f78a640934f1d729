"""Synthetic tables that are ambiguous, damaged or too large."""

import gzip
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from tests.io.read.synthetic_tables import CSV, SAVED
from xr_weathergen import read_stations
from xr_weathergen.io.read import header, series, text

pytestmark = pytest.mark.filterwarnings("error")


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
        ("date,pr\n13/01/01,1\n13/01/02,1\n13/01/03,1\n", "line 2.*no century"),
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
        {"units": "furlongs"},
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
        assert ds.data_vars and not np.isinf(ds.to_dataarray()).any()


@shared_folder
@given(
    st.dictionaries(st.integers(0, 20), st.integers(-8000, 5000), min_size=1),
    st.dates(max_value=pd.Timestamp("2200-01-01").date()),
    st.sampled_from([(",", "."), (";", ","), ("\t", ","), (" ", ".")]),
)
def test_what_is_written_is_read(write, values, start, marks):
    days = np.datetime64(start) + np.array(list(values), "timedelta64[D]")
    rows = [f"{d}{marks[0]}{v / 100}" for d, v in zip(days, values.values(), strict=True)]
    ds = read_stations(write("\n".join([f"date{marks[0]}tmin_C", *rows]).replace(".", marks[1])))
    assert ds.tasmin.count() == len(values)
    read = ds.tasmin.sel(time=days.astype(ds.time.dtype))[0]
    np.testing.assert_array_equal(read, np.float32(np.array(list(values.values())) / 100))
