import re
import sys

import pytest

from xr_weathergen.lazy.tasks import progress


@pytest.mark.parametrize(("seconds", "reports"), [(2, []), (25, [3, 13, 23])])
def test_a_log_hears_of_long_work_only_and_seldom(seconds, reports, capsys, monkeypatch):
    clock = [0.0]
    monkeypatch.setattr("tqdm.std.time", lambda: clock[0])
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    for _ in progress(range(seconds), "Fitting"):
        clock[0] += 1
    shown = re.findall(r"Fitting.*?(\d+)/\d+", capsys.readouterr().err)
    assert list(map(int, shown)) == reports
