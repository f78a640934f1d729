"""The manual's code runs, its links lead somewhere, and its reference lists every public call."""

import re
import runpy
import sys
from pathlib import Path

import pytest
import xarray as xr

import xr_weathergen as xwg

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def code_of(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), flags=re.S | re.M)


@pytest.mark.parametrize("page", [p for p in PAGES if code_of(p)], ids=lambda page: page.name)
def test_code_blocks_run(page, scratch):
    names = {}
    for number, block in enumerate(code_of(page), 1):
        exec(compile(block, f"{page.name}, block {number}", "exec"), names)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), flags=re.M)
            slugs = [re.sub(r"[^\w\- ]", "", h.lower()).replace(" ", "-") for h in headings]
            assert anchor in slugs, f"{path}#{anchor}"


def test_reference_lists_every_public_call():
    reference = (ROOT / "docs/api.md").read_text("utf-8")
    calls = {name for obj in (xr.Dataset(), xr.DataArray()) for name in dir(obj.wgen)}
    public = [f"wgen.{name}" for name in calls if not name.startswith("_")]
    assert [name for name in [*public, *xwg.__all__] if name not in reference] == []


def test_quickstart_writes_weather_and_a_map(scratch, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["quickstart.py", "--period", "2031-06-01", "2031-06-10"])
    runpy.run_path(str(ROOT / "examples/quickstart.py"), run_name="__main__")
    weather = xr.load_dataset(scratch / "weather.nc")
    assert weather.pr.shape == (1, 10, 120, 180) and (weather.tasmin <= weather.tasmax).all()
    assert (scratch / "weather.png").stat().st_size > 20_000
