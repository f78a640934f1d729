import numpy as np
import pytest

import xr_weathergen as xwg


def test_the_plot_shows_the_chosen_hours(scratch):
    days = xwg.sample.stations(3, start="2019", end="2019", gaps=0)
    hours = days.expand_dims(realization=[0, 1]).wgen.to_hourly(rng=1)
    obs = hours.isel(realization=0)
    figure = hours.wgen.plot.hours(obs, place="S002", start="2019-03-04", days=2, realization=1)
    expected = hours.tas.sel(station="S002", time=slice("2019-03-04", "2019-03-05"))
    assert len(figure.axes) == 2
    np.testing.assert_array_equal([line.get_ydata() for line in figure.axes[0].lines], expected)
    with pytest.raises(ValueError, match="hold no hour"):
        hours.wgen.plot.hours(start="2020")
