"""Finding the files of a synthetic network, and where its stations stand."""

import zipfile

import numpy as np
import pytest

from tests.io.read.synthetic_tables import CSV, LONG, PLACES, assert_places, assert_truth
from xr_weathergen import read_stations

pytestmark = pytest.mark.filterwarnings("error")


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


def test_stations_may_be_a_dataset_but_not_a_choice_of_ids(write):
    assert_places(read_stations(write(CSV), PLACES.set_index("station").to_xarray()))
    with pytest.raises(ValueError, match=r"stations= takes a table.*sel"):
        read_stations(write(CSV), ["007"])
