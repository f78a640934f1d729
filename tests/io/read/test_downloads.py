"""Synthetic files in many agencies' layouts, workbooks, and the advice that refusals give."""

import re
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest

from tests.io.read.synthetic_downloads import DOWNLOADS, ODDITIES, numbered
from tests.io.read.synthetic_tables import LONG, PLACES, TRUTH, assert_places, assert_truth
from xr_weathergen import read_stations

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("layout", DOWNLOADS | ODDITIES)
def test_each_layout_gives_its_right_reading(write, layout):
    case = (DOWNLOADS | ODDITIES)[layout]
    files = case.files if isinstance(case.files, dict) else {"data.csv": case.files}
    paths = [write(content, f"in/{name}") for name, content in files.items()]
    with warnings.catch_warnings(record=True, action="always") as caught:
        ds = read_stations(paths[0].parent, **case.options).isel(station=0)
    said = [str(one.message) for one in caught]
    assert bool(said) == bool(case.warning), said
    assert all(re.search(case.warning, message) for message in said), said
    assert (ds.station.item(), str(ds.time.values[0])[:10]) == (case.station, case.start)
    assert set(ds.data_vars) == set(case.values)
    for name, values in case.values.items():
        np.testing.assert_allclose(ds[name], values, atol=1e-3, err_msg=name)
    place = [ds[name].item() for name in ("lat", "lon", "elevation")[: len(case.place)]]
    assert place == pytest.approx(case.place)


def test_a_table_of_cloud_is_never_rain(write):
    for name in ("tmax", "cloud"):
        path = write("YYYYMMDD,001,002\n20150313,5,8\n", f"in/{name}.txt")
    with pytest.raises(ValueError, match="no usable values of pr"):
        read_stations(path.parent, variables="pr")
    with pytest.raises(ValueError, match="no weather variable") as refusal:
        read_stations(path)
    assert "'pr'" not in str(refusal.value)


@pytest.mark.parametrize("cell", ["(1.5)", "1.5-", "1.5*", ">30"])
def test_a_marked_number_is_not_offered_as_a_gap(write, cell):
    with pytest.raises(ValueError, match=r"line 3.*Write it plainly") as refusal:
        read_stations(write(f"date,tmin (C)\n2015-03-13,2\n2015-03-14,{cell}\n"))
    assert "missing=" not in str(refusal.value)


def test_a_count_of_days_is_offered_only_in_forms_that_give_dates(write):
    def offers(*counts):
        with pytest.raises(ValueError, match="count of days") as refusal:
            read_stations(write("date,pr (mm)\n" + "".join(f"{n},1\n" for n in counts)))
        return re.findall(r"date_format='(\S+)' gives ([\d-]+)", str(refusal.value))

    assert offers(45400, 45401) == [("excel", "2024-04-18")]
    assert offers(40001, 40002) == [("%y%j", "1940-01-01"), ("excel", "2009-07-07")]


def test_the_mark_of_days_that_do_not_exist_is_offered(write):
    path = write(f"year,month,{numbered('d{}', ',')}\n2015,2,{'1,' * 28}888,888,888\n", "rain.csv")
    with pytest.raises(ValueError, match="missing=888"):
        read_stations(path, units="mm")
    assert read_stations(path, units="mm", missing=888).pr.sum() == 28


def test_files_that_put_one_station_in_two_places_are_pointed_out(write):
    paths = [
        write(f"Site: elm\nLat: {lat}\nLon: 3\ndate,pr (mm)\n{year}-01-01,1\n", f"{year}.csv")
        for year, lat in ((2001, 10.5), (2002, -20.5))
    ]
    with pytest.warns(UserWarning, match="2002.csv: elm is at another place"):
        read_stations(paths)


def test_a_workbook_with_notes_above_the_table_and_a_sheet_of_stations(tmp_path):
    pytest.importorskip("openpyxl")
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        LONG.to_excel(book, sheet_name="Daily", index=False, startrow=4, startcol=2)
        book.sheets["Daily"]["C1"] = "Synthetic records, exported 2020-01-01"
        book.sheets["Daily"]["A2"] = "Read at 9, local time"
        PLACES.to_excel(book, sheet_name="Stations", index=False)
    with zipfile.ZipFile(tmp_path / "book.zip", "w") as archive:
        archive.write(tmp_path / "book.xlsx", "book.xlsx")
    for name in ("book.xlsx", "book.zip"):
        ds = read_stations(tmp_path / name)
        assert_truth(ds)
        assert_places(ds)


@pytest.mark.parametrize("sheets", ["stations", "variables"])
def test_a_sheet_for_each_station_or_variable(tmp_path, sheets):
    pytest.importorskip("openpyxl")
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        for name in TRUTH if sheets == "variables" else TRUTH.index.levels[0]:
            frame = TRUTH[name].unstack("station") if name in TRUTH else TRUTH.loc[name]
            frame.to_excel(book, sheet_name=name)
    assert_truth(read_stations(tmp_path / "book.xlsx", units="metric"))


def test_a_damaged_workbook_and_a_misspelt_option_are_refused(write):
    with pytest.raises(ValueError, match=r"book\.xlsx is .*workbook"):
        read_stations(write(b"PK\x03\x04 cut short", "book.xlsx"))
    with pytest.raises(ValueError, match="Did you mean dayfirst="):
        read_stations("any.csv", day_first=True)


@pytest.mark.parametrize(("heading", "height"), [("WS2M (m/s)", 2), ("wind (1 m s-1)", None)])
def test_the_height_of_the_wind_is_kept(write, heading, height):
    ds = read_stations(write(f"date,{heading}\n2015-03-13,3\n"))
    assert (ds.sfcWind.item(), ds.sfcWind.attrs.get("sensor_height")) == (3, height)


def test_positions_do_not_apply_to_the_station_list(write):
    path = write(LONG.to_csv(index=False, header=False), "in/daily.csv")
    listing = write(PLACES.to_csv(index=False), "in/stations.csv")
    columns = {"station": 0, "date": 1, "tasmin": 2, "tasmax": 3, "pr": 4}
    for given in ([path], [path, listing], [path.parent]):
        ds = read_stations(*given, columns=columns, units="metric")
        assert_truth(ds)
        assert_places(ds)


def test_accents_written_apart_give_the_same_station(write):
    rows = "Zu\u0308rich,2015-03-13,1\nZ\u00fcrich,2015-03-14,2\n"
    assert read_stations(write("station,date,pr (mm)\n" + rows)).station.item() == "Z\u00fcrich"
