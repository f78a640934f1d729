"""``fit_covariance``, ``krige`` and ``simulate`` as users call them, on synthetic fields."""

import pickle

import numpy as np
import pytest
import xarray as xr
from scipy import ndimage, optimize, special, stats
from scipy.spatial.distance import cdist

import xr_weathergen  # noqa: F401
from xr_weathergen.cf.geometry import on_sphere
from xr_weathergen.methods.li_sun.arrays.covariance import Sites, covariance
from xr_weathergen.methods.li_sun.arrays.maps import from_reported

NS = "nonstationary_matern"


def matern(points, length, nu):
    x = np.maximum(2 * np.sqrt(nu) * cdist(points, points) / length, 1e-12)
    return 2 ** (1 - nu) / special.gamma(nu) * x**nu * special.kv(nu, x)


def draws(matrix, count, seed=0):
    noise = np.random.default_rng(seed).standard_normal((count, len(matrix)))
    return noise @ np.linalg.cholesky(matrix).T


def on_square(values, side):
    axis = np.linspace(0, 1, side)
    coords = {"y": axis, "x": axis}
    return xr.DataArray(values.reshape(-1, side, side), coords, ("run", "y", "x"), name="z")


def square(side):
    x, y = np.meshgrid(*[np.linspace(0, 1, side)] * 2)
    return x.ravel(), y.ravel()


@pytest.fixture(scope="module")
def rain():
    lat, lon = np.linspace(30, 48, 10), np.linspace(-11, 11, 12)
    position = on_sphere(*(a.ravel() for a in np.meshgrid(lat, lon, indexing="ij")))
    values = draws(matern(position, 600, 1.0), 8).reshape(8, 10, 12) * np.linspace(1, 3, 12) + 5
    attrs = {"units": "mm", "long_name": "synthetic rain"}
    return xr.DataArray(values, {"lat": lat, "lon": lon}, ("run", "lat", "lon"), "rain", attrs)


@pytest.fixture(scope="module")
def model(rain):
    return rain.wgen.fit_covariance(NS, replicates="run")


@pytest.fixture(scope="module")
def finer():
    return xr.Dataset(coords={"lat": np.linspace(48, 30, 19), "lon": np.linspace(-11, 11, 23)})


def test_stationary_fit_is_the_maximum_likelihood():
    points = np.random.default_rng(1).random((50, 2))
    values = draws(4 * matern(points, 0.3, 1.2) + 0.25 * np.eye(50), 60)
    coords = {"x": ("point", points[:, 0]), "y": ("point", points[:, 1])}
    da = xr.DataArray(values, coords, ("run", "point"), name="z")
    fit = da.wgen.fit_covariance(replicates="run", mean=0)

    def minus_log_likelihood(logs):
        sd, length, nugget, nu = np.exp(logs)
        matrix = sd**2 * matern(points, length, nu) + nugget**2 * np.eye(50)
        return -stats.multivariate_normal(cov=matrix).logpdf(values).sum()

    truth = np.array([2, 0.3, 0.5, 1.2])
    best = optimize.minimize(minus_log_likelihood, np.log(truth), method="L-BFGS-B")
    names = ["z_sd", "z_range", "z_nugget", "z_smoothness"]
    found, errors = (np.array([fit[name + end] for name in names]) for end in ("", "_se"))
    assert (abs(found - np.exp(best.x)) < 0.2 * errors).all()
    assert (abs(found - truth) < 3.5 * errors).all()
    assert float(fit.z_log_likelihood) == pytest.approx(-best.fun, abs=0.02)


def test_a_field_smoother_than_any_matern_keeps_its_variance():
    noise = np.random.default_rng(0).standard_normal((20, 50, 50))
    smooth = ndimage.gaussian_filter(noise, (0, 2, 2), truncate=8, mode="wrap")
    field = on_square(smooth[:, :12, :12], 12)
    fit = field.wgen.fit_covariance(replicates="run")
    assert float(fit.z_sd) == pytest.approx(smooth.std(), rel=0.25)


def test_varying_sd_ranges_and_angle_are_recovered():
    x, y = square(20)
    truth = np.c_[1 + x, 0.2 + 0.15 * y, 0.08 + 0.04 * x, 60 + 50 * x, 0 * x, 1 + 0 * x]
    matrix = covariance(from_reported(truth), Sites(np.c_[x, y, 0 * x], "plane"))
    fit = on_square(draws(matrix, 100), 20).wgen.fit_covariance(NS, replicates="run")
    for column, name in enumerate(["z_sd", "z_range_major", "z_range_minor"]):
        assert abs(fit[name].values.ravel() / truth[:, column] - 1).mean() < 0.08
    assert abs((fit.z_angle.values.ravel() - truth[:, 3] + 90) % 180 - 90).mean() < 3
    np.testing.assert_allclose(fit.z_sd_slope.mean("region"), [1, 0], atol=0.2)
    np.testing.assert_allclose(fit.z_sd_nonstationarity, abs(fit.z_sd_slope).mean("direction"))
    assert fit.z_stationarity_dof == 4 * 2 * 4
    assert fit.z_stationarity_p_value < 1e-10


@pytest.mark.parametrize(
    ("vary", "column", "start", "end", "constant"),
    [
        ("nugget", 4, 0.2, 0.6, "z_sd"),
        ("smoothness", 5, 0.6, 1.6, "z_sd"),
        ("range_major", 1, 0.2, 0.4, "z_angle"),
        ("angle", 3, 20, 55, "z_range_major"),
    ],
)
def test_one_parameter_varies_on_request(vary, column, start, end, constant):
    x, y = square(12)
    truth = np.tile([1, 0.3, 0.12, 30, 0, 1], (144, 1))
    truth[:, column] = start + (end - start) * x
    matrix = covariance(from_reported(truth), Sites(np.c_[x, y, 0 * x], "plane"))
    options = {"regions": (2, 1), "vary": vary.split("_")[0], "replicates": "run"}
    fit = on_square(draws(matrix, 400), 12).wgen.fit_covariance(NS, **options)
    assert abs(fit[f"z_{vary}"].values.ravel() - truth[:, column]).mean() < 0.12 * (end - start)
    np.testing.assert_allclose(fit[constant], fit[constant].mean(), rtol=1e-5)


def test_standard_errors_and_the_test_of_stationarity_are_calibrated():
    s = np.linspace(0, 1, 80)
    known = {"range": 0.1, "smoothness": 0.5, "nugget": 0, "mean": 0}
    fits = [
        xr.DataArray(line, {"s": s}, name="z").wgen.fit_covariance(NS, regions=2, **known)
        for line in draws(4 * matern(s[:, None], 0.1, 0.5), 80)
    ]
    assert stats.kstest([fit.z_stationarity_p_value for fit in fits], "uniform").pvalue > 0.01
    for name, truth in (("z_sd_intercept", 2), ("z_sd_slope", 0)):
        scores = np.array([(fit[name] - truth) / fit[f"{name}_se"] for fit in fits])
        assert scores.std() == pytest.approx(1, abs=3.5 / np.sqrt(2 * scores.size))


def test_s0_is_piecewise_constant_and_ws0_is_its_smooth(rain):
    options = {"replicates": "run", "order": 0, "vary": "sd", "regions": (3, 1)}
    s0 = rain.wgen.fit_covariance(NS, bandwidth=0, **options)
    ws0 = rain.wgen.fit_covariance(NS, **options)
    np.testing.assert_allclose(s0.rain_sd[0], np.repeat(s0.rain_sd_intercept.values, 4), rtol=1e-6)
    xr.testing.assert_equal(s0.rain_sd_intercept, ws0.rain_sd_intercept)
    assert (ws0.rain_sd.diff("lon") > 0).all()
    assert "rain_sd_slope" not in ws0


def test_fit_ignores_order_longitude_convention_and_scale(rain, model):
    other = rain.assign_coords(lon=rain.lon % 360).sortby("lon").sortby("lat", ascending=False)
    fit = (1e-5 * other.T + 1).rename("rain").wgen.fit_covariance(NS, replicates=["run"])
    fit = fit.assign_coords(lon=(fit.lon + 180) % 360 - 180).sortby(["lat", "lon"])
    np.testing.assert_allclose(1e5 * fit.rain_sd, model.rain_sd, rtol=1e-4)
    np.testing.assert_allclose(fit.rain_range_major, model.rain_range_major, rtol=1e-4)
    across = rain.assign_coords(lon=(rain.lon + 360) % 360 - 180)
    fit = across.wgen.fit_covariance(NS, replicates="run")
    np.testing.assert_allclose(fit.rain_sd, model.rain_sd, rtol=1e-4)


def test_projected_ranges_are_in_km(rain):
    plain = rain.rename(lat="y", lon="x")
    metres = plain.assign_coords({d: (d, 1000 * plain[d].values, {"units": "m"}) for d in "xy"})
    a, b = (da.wgen.fit_covariance(replicates="run").rain_range for da in (plain, metres))
    assert (a.units, b.units) == ("1", "km")
    assert float(a) == pytest.approx(float(b), rel=1e-4)


def test_gaps_and_masked_cells(rain, model):
    sea = (rain.lat > 39) & (rain.lon < 0)
    gappy = rain.where(~sea).where(np.random.default_rng(2).random(rain.shape) > 0.1)
    fit = gappy.wgen.fit_covariance(NS, replicates="run")
    assert fit.rain_sd_intercept.isnull().values.tolist() == [False, False, True, False]
    assert abs(fit.rain_sd / model.rain_sd - 1).mean() < 0.2
    assert (fit.wgen.simulate(rng=0).rain.isnull() == sea).all()
    assert fit.wgen.krige(rain).wgen.simulate(rng=0).rain.notnull().all()


def test_unusable_places_warn(rain):
    points = rain.stack(point=("lat", "lon")).reset_index("point")
    with pytest.warns(UserWarning, match="3 places repeat"):
        twice = points.isel(point=[*range(120), 0, 1, 2]).wgen.fit_covariance(replicates="run")
    once = rain.wgen.fit_covariance(replicates="run")
    assert float(twice.rain_range) == pytest.approx(float(once.rain_range), rel=1e-4)
    with pytest.warns(UserWarning, match=r"regions \[0\]"):
        dry = rain.where((rain.lat > 39) | (rain.lon > 0), 0)
        dry.wgen.fit_covariance(NS, replicates="run", order=0, vary="sd")


def test_lazy_in_lazy_out(rain, model, finer, no_compute):
    with no_compute():
        lazy = rain.chunk(run=3, lat=4).wgen.fit_covariance(NS, replicates="run")
        fields = lazy.wgen.krige(finer).wgen.simulate(realizations=2, rng=1)
        eager = model.wgen.krige(finer)
        expected = eager.wgen.simulate(realizations=2, rng=1)
    assert eager.rain_sd.chunks and fields.rain.chunks
    xr.testing.assert_allclose(fields.compute(), expected.compute())


def test_krige_keeps_the_maps_and_masks_the_sea(model, finer):
    height = xr.where(finer.lon > 8, np.nan, 100 + 0 * finer.lat)
    fine = model.wgen.krige(finer.assign(elevation=height)).compute()
    assert (fine.rain_sd.isnull() == height.isnull()).all()
    assert (fine.wgen.simulate(rng=0).rain.isnull() == height.isnull()).all()
    back = fine.wgen.krige(model.coords.to_dataset())
    for name in ("rain_sd", "rain_range_minor", "rain_angle"):
        same = fine[name].sel(lat=model.lat, lon=model.lon[:9], method="nearest")
        np.testing.assert_allclose(same, model[name][:, :9], rtol=1e-5)
        np.testing.assert_allclose(back[name], model[name], rtol=1e-6)


def test_simulation_has_the_models_moments(model):
    model = model.assign(rain_nugget=0.7)
    fields = model.wgen.simulate(realizations=3000, rng=3).rain
    assert (fields.dtype, fields.dims, fields.units) == (
        "float32",
        ("realization", "lat", "lon"),
        "mm",
    )
    names = ["sd", "range_major", "range_minor", "angle", "nugget", "smoothness"]
    *maps, lat, lon = xr.broadcast(*(model[f"rain_{n}"] for n in names), model.lat, model.lon)
    reported = np.column_stack([each.values.ravel() for each in maps])
    sites = Sites(on_sphere(lat.values.ravel(), lon.values.ravel()), "sphere")
    exact = covariance(from_reported(reported), sites)
    anomalies = (fields - model.rain_mean).values.reshape(3000, -1)
    error = np.sqrt((exact**2 + np.outer(exact.diagonal(), exact.diagonal())) / 3000)
    assert abs((anomalies.T @ anomalies / 3000 - exact) / error).max() < 5


def test_a_seed_gives_one_field(model):
    many = model.wgen.simulate(realizations=300, rng=4).rain.compute()
    flipped = model.sortby("lat", ascending=False).wgen.simulate(realizations=2, rng=4).rain
    xr.testing.assert_allclose(flipped.sortby("lat"), many[:2], atol=1e-3)
    assert len(np.unique(many[:, 0, 0])) == 300
    assert not np.allclose(model.wgen.simulate(rng=5).rain, many[:1])


@pytest.mark.parametrize("plain", [False, True])
def test_a_model_survives_files_and_selection(rain, model, plain, tmp_path):
    east, north = "lon", "lat"
    if plain:
        east, north = "s1", "s2"
        model = rain.rename(lon=east, lat=north).wgen.fit_covariance(NS, replicates="run")
    expected = model.wgen.simulate(rng=1).rain.compute()
    model.to_netcdf(tmp_path / "plain.nc")
    model.wgen.save(tmp_path / "saved.nc")
    model.wgen.save(tmp_path / "saved.zarr")
    copies = [xr.load_dataset(tmp_path / name) for name in ("plain.nc", "saved.nc", "saved.zarr")]
    for copy in [*copies, pickle.loads(pickle.dumps(model))]:
        xr.testing.assert_equal(copy.wgen.simulate(rng=1).rain, expected)
        xr.testing.assert_allclose(copy.wgen.krige(model).rain_sd, model.rain_sd)
    for cells in ({east: slice(2, 5)}, {north: 3}, {east: 1, north: 2}):
        part = model.isel(cells)
        fields = part.wgen.simulate(rng=1).rain
        assert fields.shape == expected.isel(cells).shape
        assert fields.notnull().all()
        xr.testing.assert_allclose(part.wgen.krige(model).rain_sd, model.rain_sd)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (None, {"model": "gaussian"}, "model='gaussian'"),
        (None, {"replicates": None}, r"replicates=\('run',\)"),
        (None, {"replicates": "member"}, "replicates='member'"),
        (None, {"model": "matern", "regions": (2, 2)}, "takes no regions"),
        (None, {"regions": (2, 0)}, "regions="),
        (None, {"regions": (10, 10)}, "fewer regions"),
        (None, {"order": 2}, "order=2"),
        (None, {"vary": ("sill",)}, "'sill'"),
        (None, {"vary": "sd", "sd": 1}, "is held"),
        (None, {"smoothness": 80}, "smoothness=80"),
        (None, {"nugget": -1}, "nugget=-1"),
        (lambda da: da * 0, {}, "0 everywhere"),
        (lambda da: da * np.nan, {}, "at 0 places"),
        (lambda da: da.where(da.lat > 30, np.inf), {}, "value inf"),
        (lambda da: da.drop_vars(["lat", "lon"]), {}, "Cannot tell where"),
    ],
)
def test_bad_input_is_refused(rain, change, options, message):
    with pytest.raises(ValueError, match=message):
        (change(rain) if change else rain).wgen.fit_covariance(
            **{"model": NS, "replicates": "run"} | options
        )


def test_a_damaged_model_is_refused(model, finer):
    with pytest.raises(ValueError, match="coordinates"):
        model.wgen.krige(xr.Dataset())
    with pytest.raises(ValueError, match="whole model"):
        model.isel(region=0).wgen.krige(finer)
    with pytest.raises(ValueError, match="lacks"):
        model.drop_vars("rain_sd").wgen.simulate()
    with pytest.raises(ValueError, match="'rain_nugget' is -1"):
        model.assign(rain_nugget=-1.0).wgen.simulate().compute()
    with pytest.raises(ValueError, match="version"):
        model.assign_attrs(wgen_format_version=99).wgen.simulate()


def test_emulated_climate_model_rain_is_as_rough_as_the_real(real_data):
    ds = xr.load_dataset(real_data / "models" / "ccsm4_seasonal_pr.nc", decode_times=False)
    root = np.sqrt(ds.prec)
    runs = (root - root.mean(("S", "M"))).isel(X=slice(None, None, 2), Y=slice(None, None, 2))
    fit = runs.wgen.fit_covariance(NS, replicates=("S", "M"), regions=(3, 3))
    fields = fit.wgen.simulate(realizations=100, rng=0).prec.compute()
    for rows in (slice(0, 8), slice(26, 35)):
        real, emulated = (float((a.sel(Y=rows).diff("X") ** 2).mean()) for a in (runs, fields))
        assert 1 / 1.5 < emulated / real < 1.5
