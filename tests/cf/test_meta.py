"""One module owns the attributes in which models remember things."""

import re
from pathlib import Path

import xr_weathergen
from xr_weathergen.cf import meta


def test_no_other_module_spells_an_attribute():
    # A docstring may name one, in backticks or in an example.
    spelt = re.compile(r"^(?! *>>>).*(?<![`\w])wgen_", re.MULTILINE)
    files = Path(xr_weathergen.__file__).parent.rglob("*.py")
    assert [f for f in files if spelt.search(f.read_text("utf-8"))] == [Path(meta.__file__)]
