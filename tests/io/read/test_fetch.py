"""Downloading, from a loopback server that holds synthetic files."""

import gzip
import os
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
import xarray as xr

from tests.io.read.synthetic_ghcn import (
    EAST,
    NAN,
    NORTH,
    STATION_LIST,
    WEST,
    assert_values,
    dly,
)
from xr_weathergen import fetch_ghcn, read_stations
from xr_weathergen.io.read import fetch

pytestmark = pytest.mark.filterwarnings("error")


CUT_WITHOUT_LENGTH = {"within a line": 268, "after a line": 270}


class Mirror(BaseHTTPRequestHandler):
    """Serves ``server.files``, after acting out any faults queued for the path."""

    def do_GET(self):
        server = self.server
        server.asked.append(self.path)
        queued = server.faults.get(self.path)
        fault = queued.pop(0) if queued else None
        if fault == "silence":
            server.over.wait(5)
            return
        if fault == "come back":
            self.send_response_only(503)
            self.send_header("Date", "Mon, 01 Jan 2001 00:00:00 GMT")
            self.send_header("Retry-After", "Mon, 01 Jan 2001 00:00:07 GMT")
            self.end_headers()
            return
        if isinstance(fault, int) or self.path not in server.files:
            self.send_error(fault or 404)
            return
        body = b"<html>Sign in</html>" if fault == "page" else server.files[self.path].encode()
        self.send_response(200)
        if fault == "gzip":
            body = gzip.compress(body)
            self.send_header("Content-Encoding", "gzip")
        if fault not in CUT_WITHOUT_LENGTH:
            self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body[: {"cut": 270, **CUT_WITHOUT_LENGTH}.get(fault)])

    def log_message(self, *args):
        pass


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    monkeypatch.setattr(fetch, "_FIRST_PAUSE", 0)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    server = ThreadingHTTPServer(("127.0.0.1", 0), Mirror)
    years = {NORTH: 2000, EAST: 2000, WEST: 1950}
    server.files = {f"/all/{id_}.dly": dly(id_, year) for id_, year in years.items()}
    server.files["/ghcnd-stations.txt"] = STATION_LIST
    server.files["/ghcnd-inventory.txt"] = "".join(
        f"{line[:30]} TMAX {years[line[:11]]} 2001\n" for line in STATION_LIST.splitlines()
    )
    server.asked, server.faults, server.over = [], {}, threading.Event()
    url = f"http://127.0.0.1:{server.server_port}"
    server.fetch = lambda *ids, **options: fetch_ghcn(*ids, base_url=url, cache=tmp_path, **options)
    threading.Thread(target=server.serve_forever, args=(0.01,)).start()
    yield server
    server.over.set()
    server.shutdown()
    server.server_close()


RECORD = f"/all/{NORTH}.dly"


def test_fetch_by_id_equals_reading_and_then_uses_the_cache(mirror, tmp_path):
    ds = mirror.fetch([NORTH, EAST])
    xr.testing.assert_identical(ds, read_stations(tmp_path / "all"))
    np.testing.assert_array_equal(ds.elevation, [2092.8, NAN])
    mirror.asked.clear()
    part = mirror.fetch(NORTH, start="2000-02-02", end=2000)
    assert not mirror.asked
    assert part.sizes["time"] == 334 and part.pr[0, 0] == np.float32(25.4)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"bbox": (-110, 37, -102, 41)}, [NORTH]),
        ({"bbox": (250, 37, 258, 41)}, [NORTH]),
        ({"bbox": (179, -20, -179, -10)}, [EAST, WEST]),
        ({"bbox": (-180, -90, 180, 90), "end": "1960"}, [WEST]),
        ({"bbox": (-180, -90, 180, 90), "min_years": 3}, [WEST]),
    ],
)
def test_fetch_by_box_downloads_only_what_it_needs(mirror, options, expected):
    assert mirror.fetch(**options).station.values.tolist() == expected
    assert len(mirror.asked) == 2 + len(expected)


@pytest.mark.parametrize("fault", [503, 429, "cut", "within a line", "page", "silence"])
def test_fetch_retries_and_never_caches_a_bad_answer(mirror, tmp_path, fault):
    mirror.fetch(EAST)
    mirror.faults[RECORD] = [fault, fault, "gzip"]
    with pytest.raises(ConnectionError, match=f"{NORTH}.dly in 1 attempt"):
        mirror.fetch(NORTH, retries=0, timeout=0.3 if fault == "silence" else 30)
    assert os.listdir(tmp_path / "all") == [f"{EAST}.dly"]
    ds = mirror.fetch(NORTH, timeout=1)
    assert_values(ds, tasmax=[12.3, NAN, -0.5], pr=[0, 25.4, NAN])


def test_fetch_renews_old_and_damaged_copies_and_falls_back_on_old_ones(mirror, tmp_path):
    ds, copy = mirror.fetch(NORTH), tmp_path / RECORD[1:]
    copy.write_text("damaged")
    xr.testing.assert_identical(mirror.fetch(NORTH), ds)
    os.utime(copy, (0, 0))
    mirror.faults[RECORD] = [404]
    with pytest.warns(UserWarning, match="1 attempt.*404.*older copy"):
        xr.testing.assert_identical(mirror.fetch(NORTH), ds)
    mirror.files[RECORD] = dly(NORTH, 2001)
    assert mirror.fetch(NORTH).time.dt.year[0] == 2001


def test_fetch_leaves_out_stations_with_nothing_in_the_period(mirror):
    with pytest.warns(UserWarning, match=WEST):
        assert mirror.fetch([NORTH, WEST], start=2000).station.item() == NORTH


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "either ids"),
        ({"ids": "../../other"}, "11 characters"),
        ({"ids": "ZZC00000009"}, "no station ZZC00000009"),
        ({"ids": NORTH, "start": 2001, "end": 2000}, "before start"),
        ({"ids": NORTH, "variables": "rsds"}, "no rsds"),
        ({"bbox": (37, -110, 41, -102)}, "west, south, east, north"),
        ({"bbox": (0, 0, 1, 1)}, "No station"),
        ({"bbox": (-180, -90, 180, 90), "max_stations": 2}, "3 stations.*max_stations="),
    ],
)
def test_fetch_refuses_before_downloading_records(mirror, options, message):
    with pytest.raises(ValueError, match=message):
        mirror.fetch(**options)
    assert not any(path.startswith("/all") for path in mirror.asked)


def test_an_answer_that_cannot_be_proved_whole_is_not_cached(mirror):
    mirror.faults[RECORD] = ["after a line"]
    with pytest.warns(UserWarning, match="may be cut short.*not cached"):
        assert "pr" not in mirror.fetch(NORTH)
    assert "pr" in mirror.fetch(NORTH)


def test_a_date_in_retry_after_is_followed(mirror, monkeypatch):
    pauses = []
    monkeypatch.setattr(fetch.time, "sleep", pauses.append)
    mirror.faults[RECORD] = ["come back"]
    mirror.fetch(NORTH)
    assert pauses == [7]


def test_a_server_that_is_down_is_waited_for_once(mirror):
    ds = mirror.fetch([NORTH, EAST])
    mirror.faults = {path: [503] * 9 for path in mirror.files}
    mirror.asked.clear()
    with pytest.warns(UserWarning, match=f"older copy.*{NORTH}.*{EAST}") as caught:
        xr.testing.assert_identical(mirror.fetch([NORTH, EAST], max_age=0, retries=2), ds)
    assert len(mirror.asked) == 3 and len(caught) == 1


@pytest.mark.parametrize("request_", [{"bbox": (179, -20, 180, -10)}, {"ids": EAST}])
def test_a_station_newer_than_the_cached_list_renews_it(mirror, request_):
    mirror.files["/ghcnd-stations.txt"] = STATION_LIST.splitlines(keepends=True)[0]
    mirror.fetch(NORTH)
    if "bbox" in request_:  # the server's own list may lag too
        assert mirror.fetch(**request_).lon.item() == 179.5
    mirror.files["/ghcnd-stations.txt"] = STATION_LIST
    assert mirror.fetch(**request_).station_name.item() == "MADE UP 2"
