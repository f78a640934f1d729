"""Ordinary tables, as spreadsheets and agencies save them. All records here are synthetic."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.io.read.synthetic_tables import (
    BODY,
    CSV,
    DAYS,
    HEADINGS,
    LONG,
    NAMES,
    PLACES,
    SAVED,
    TRUTH,
    assert_places,
    assert_truth,
    by_day_of_month,
)
from xr_weathergen import read_stations, sample

pytestmark = pytest.mark.filterwarnings("error")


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
        ("sea_rain.csv", "DEN,SEA,TD", "pr", ["DEN", "SEA", "TD"]),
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


@pytest.mark.parametrize("form", ["%d-%b-%y", "%m/%d/%y", "%d.%m.%y"])
def test_two_digit_years_are_of_the_past_and_read_aloud(write, form):
    days = pd.date_range("1958-01-01", "1970-01-31")
    path = write(pd.DataFrame({"date": days.strftime(form), "pr (mm)": 1}).to_csv(index=False))
    with pytest.warns(UserWarning, match="read as 1958 to 1970.*date_format="):
        np.testing.assert_array_equal(read_stations(path).time, days)
    np.testing.assert_array_equal(read_stations(path, date_format=form).time, days)


def test_options_as_one_would_guess_them(write):
    wide = write((TRUTH.pr / 25.4).unstack("station").to_csv())
    assert_truth(read_stations(wide, variables="pr", units="inches"), ["pr"])
    renamed = {"Wo": "id", "Wann": "time", "Tief": "tmin", "Hoch": "tmax", "Nass": "prcp"}
    path = write(",".join(renamed) + "\n" + BODY)
    assert_truth(read_stations(path, columns=renamed, units="SI"))


def test_a_few_stations_that_read_like_variables_do_not_hide_the_rest(write):
    names = ["Mo", "Rain am Lech", "Wind", *(f"Gauge{n}x" for n in range(40))]
    path = write(f"date,{','.join(names)}\n2001-01-01{',1.5' * len(names)}\n", "rain.csv")
    assert read_stations(path, units="mm").station.values.tolist() == sorted(names)
