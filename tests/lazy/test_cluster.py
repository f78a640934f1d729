import pickle

import pytest
import xarray as xr

import xr_weathergen as xwg

distributed = pytest.importorskip("distributed")


def test_a_model_reaches_old_and_new_workers():
    obs = xwg.sample.stations(4, start="2001", end="2003", variables=("tasmax",))
    model = obs.wgen.fit(method="kleiber")
    sim = model.wgen.krige(xwg.sample.terrain((4, 5))).wgen.simulate("2031", "2031", rng=1)
    expected = sim.compute(scheduler="synchronous")
    grid = model.wgen.krige(xwg.sample.terrain((300, 300)))
    cells = {"lat": [3, 290], "lon": 150}
    part = grid.wgen.simulate("2001", "2100", realizations=100, rng=1).isel(cells)
    part = part.isel(realization=0, time=slice(730))
    alone = grid.isel(cells).wgen.simulate("2001", "2002", rng=1).isel(realization=0).compute()
    # Without a host, distributed looks for the machine's outside address.
    loopback = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": None}
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, **loopback) as cluster,
        distributed.Client(cluster) as client,
    ):
        xr.testing.assert_identical(sim.compute(), expected)
        assert abs(part["tasmax"] - alone["tasmax"]).max() < 1e-3
        cluster.scale(0)
        cluster.sync(cluster._correct_state)
        cluster.scale(1)
        client.wait_for_workers(1)
        xr.testing.assert_identical(sim.compute(), expected)
        kept = pickle.dumps(sim)
    xr.testing.assert_identical(pickle.loads(kept).compute(), expected)
