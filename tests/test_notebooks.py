"""The example notebooks run from top to bottom, and show what they say they show."""

from pathlib import Path

import numpy as np
import pytest

nbformat = pytest.importorskip("nbformat")
matplotlib = pytest.importorskip("matplotlib")
xclim = pytest.importorskip("xclim")
matplotlib.use("Agg")

EXAMPLES = Path(__file__).parents[1] / "examples"


def run(name):
    """The notebook's variables. Its cells are plain Python, so no kernel has to be started."""
    import matplotlib.pyplot as plt

    notebook = nbformat.read(EXAMPLES / name, as_version=4)
    nbformat.validate(notebook)
    namespace = {}
    for cell in notebook.cells:
        if cell.cell_type == "code":
            assert not cell.outputs and cell.execution_count is None, "store it without outputs"
            exec(compile(cell.source, f"{name}:{cell.id}", "exec"), namespace)
    plt.close("all")
    return namespace


def test_stations_to_grid():
    result = run("stations_to_grid.ipynb")
    assert result["scores"].score.median() < 1.2
    growing = result["growing"].mean(["time", "realization"]).transpose("lat", "lon")
    height = result["terrain"].elevation
    assert np.corrcoef(growing.values.ravel(), height.values.ravel())[0, 1] < -0.9


def test_stress_test():
    with xclim.set_options(run_length_ufunc=False):  # saves six seconds of compilation
        summary = run("stress_test.ipynb")["summary"]
    assert (summary["frost days"].diff("warming") < 0).all()
    risk, rain = summary["share of years with a rare dry spell"], summary["rain (mm a year)"]
    assert risk[-1] > 1.5 * risk[0]
    np.testing.assert_allclose(rain, float(rain[0]), rtol=0.03)


def test_flood_risk():
    risk = run("flood_risk.ipynb")["risk"].sel(quantile=0.5)
    today, warmer = risk["20-year level (mm)"]
    assert float(warmer / today) == pytest.approx(1.07**3, rel=0.05)
    assert risk["years between today's 20-year rains"][1] < 10


def test_dry_outlook():
    summary = run("dry_outlook.ipynb")["summary"]
    change = summary.sel(case="outlook", drop=True) - summary.sel(case="usual", drop=True)
    assert change["rain (mm)"] < 0 < change["water lacking (mm)"]
