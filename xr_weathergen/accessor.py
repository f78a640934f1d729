"""The ``.wgen`` accessor. It holds no state, and each call hands over to a typed function."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import xarray as xr

if TYPE_CHECKING:
    from .diagnostics.plot import Plots

Data: TypeAlias = xr.Dataset | xr.DataArray
Change: TypeAlias = float | xr.DataArray
Variables: TypeAlias = Sequence[str] | Mapping[str, str] | None


class _Accessor:
    """The calls that a Dataset and a DataArray have in common."""

    def __init__(self, obj: Any) -> None:
        self._obj = obj

    def fit(
        self,
        method: str = "latent",
        *,
        covariates: Any = None,
        variables: Variables = None,
        **options: Any,
    ) -> xr.Dataset:
        """Fit a weather generator to daily records at stations or on a grid.

        Parameters
        ----------
        method : {"latent", "kleiber", "durban_glasbey", "richardson", "baigorria", "kyriakidis"}
            The generator. Each has a page in the manual with its formulas and options.
        covariates : DataArray, Dataset, list or mapping, optional
            Daily, monthly or yearly series that the mean depends on, such as a climate index, or
            the names of such variables in the records.
        variables : list or mapping, optional
            The variables to model, or ``{"tasmax": "name in the input"}``. By default, all
            weather variables that are recognised and that the method takes.
        **options
            The method's own options.

        Returns
        -------
        Dataset
            The model. It is lazy if the records are backed by Dask.
        """
        from . import dispatch

        return dispatch.fit(self._obj, method, covariates, variables, options)

    def detrend(
        self,
        *,
        method: str = "latent",
        covariates: Any = None,
        variables: Variables = None,
        **options: Any,
    ) -> Any:
        """Remove the annual cycle and the trend: the first step of `fit`, with its arguments.

        Returns
        -------
        Dataset or DataArray
            A Dataset keeps the anomalies under the series' names, beside the fitted parameters.
            A DataArray gives its anomalies alone, on its own dates and dimensions.
        """
        from . import dispatch

        return dispatch.detrend(self._obj, method, covariates, variables, options)

    def regress(self, **options: Any) -> xr.Dataset:
        """Regress each series on the days before: the step after `detrend`.

        Returns
        -------
        Dataset
            The residuals under the series' names, beside the parameters so far.
        """
        from . import dispatch

        return dispatch.next_step(self._obj, "regress", options)

    def smooth_covariance(self, **options: Any) -> xr.Dataset:
        """Estimate the residuals' covariance over the year: the step after `regress`.

        Returns
        -------
        Dataset
            The model, as `fit` gives it.
        """
        from . import dispatch

        return dispatch.next_step(self._obj, "smooth_covariance", options)

    def validate(self, obs: Data, **options: Any) -> xr.Dataset:
        """Compare this simulation with observations at the same places.

        Returns
        -------
        Dataset
            For each statistic: observed, simulated, the error and the sampling noise.
        """
        from .diagnostics.validate import validate

        return validate(self._obj, obs, **options)

    def cross_validate(self, **options: Any) -> xr.Dataset:
        """Leave stations out of these observations, and predict them from the rest.

        Returns
        -------
        Dataset
            Errors and the coverage of intervals at places without data.
        """
        from .diagnostics.cross_validate import cross_validate

        return cross_validate(self._obj, **options)

    @property
    def plot(self) -> Plots:
        """Matplotlib figures of observations, models, simulations and scores."""
        from .diagnostics.plot import Plots

        return Plots(self._obj)

    def save(self, path: str | PathLike[str], **options: Any) -> Any:
        """Write compressed CF NetCDF (``.nc``) or Zarr (``.zarr``), never half a file."""
        from .io.write.save import save

        return save(self._obj, path, **options)


@xr.register_dataset_accessor("wgen")
class DatasetAccessor(_Accessor):
    """Fit, krige, perturb and simulate daily weather."""

    def krige(self, target: Data, **options: Any) -> xr.Dataset:
        """Carry this model to other places, lazily.

        Parameters
        ----------
        target : Dataset or DataArray
            A regular grid, a curvilinear grid or points, with an elevation if there is one.
            Cells whose elevation is NaN stay NaN.
        **options
            The method's own options.

        Returns
        -------
        Dataset
            The model at the target's places. Selecting cells of it leaves a valid model.

        Warns
        -----
        UserWarning
            If the target lies far outside the network or its range of heights.
        """
        from . import dispatch

        return dispatch.krige(self._obj, target, options)

    def perturb(
        self,
        *,
        shift: Mapping[str, Change] | None = None,
        scale: Mapping[str, Change] | None = None,
        spread: Mapping[str, Change] | None = None,
        wet_days: Change | None = None,
        baseline: Data | None = None,
        future: Data | None = None,
    ) -> xr.Dataset:
        """Change this model's climate, and keep its weather.

        A value x with climatological mean m becomes ``scale * (m + spread * (x - m)) + shift``.
        Each change is a number, or a DataArray by ``month``, ``season``, ``year`` or place.

        Parameters
        ----------
        shift : mapping
            Added to a variable's mean, in its own units. Dry days stay dry.
        scale : mapping
            Multiplies a variable. Temperatures are multiplied in degC.
        spread : mapping
            Multiplies a variable's daily standard deviation.
        wet_days : number or DataArray
            Multiplies the share of wet days, and keeps the total.
        baseline, future : Dataset or DataArray
            Two runs of a climate model, in their own calendar, units and grid. The change of
            their monthly means is applied first.

        Returns
        -------
        Dataset
            The changed model. It can be kriged, saved and perturbed again.
        """
        from . import dispatch

        changes = {"shift": shift, "scale": scale, "spread": spread, "wet_days": wet_days}
        return dispatch.perturb(self._obj, changes, baseline, future)

    def simulate(
        self,
        start: Any = None,
        end: Any = None,
        *,
        realizations: int = 1,
        rng: int | np.random.SeedSequence | np.random.Generator | None = None,
        given: Data | None = None,
        covariates: Any = None,
        calendar: str | None = None,
        chunks: Mapping[str, int] | None = None,
        trend: str | float = "hold",
        ordered: bool = True,
        **options: Any,
    ) -> xr.Dataset:
        """Draw daily weather from this model, lazily.

        A value depends on the model, ``rng``, the realization, the date and the place. It does
        not depend on the chunks, the period or the other places, unless the method is sequential.

        Parameters
        ----------
        start, end : str, int or date, optional
            A year, a month or a day, each included whole. They default to the dates of
            ``given``, else to the fitted period.
        realizations : int
            The size of the ensemble.
        rng : int, SeedSequence or Generator, optional
            The seed. The attribute ``wgen_seed`` of the result repeats the run.
        given : Dataset or DataArray, optional
            Observations to honour: any stations, variables and days, in their own units.
        covariates : DataArray, Dataset or mapping, optional
            The covariates of the fit, over the simulated period.
        calendar : str, optional
            A CF calendar. It defaults to that of ``given``, else to that of the records.
        chunks : mapping, optional
            Chunk lengths by dimension, where -1 is the whole dimension.
        trend : "hold", "extrapolate" or a year
            Outside the fitted period, a fitted trend is held at its nearest end or runs on.
            A year pins all days to the climate of that year.
        ordered : bool
            Whether to ensure tasmin <= tas <= tasmax.
        **options
            The method's own options.

        Returns
        -------
        Dataset
            float32 weather under the input's names and units, with a ``realization`` dimension.
        """
        from . import dispatch
        from .engine.request import Request

        request = Request(
            start, end, realizations, rng, given, covariates, calendar, chunks, trend, ordered
        )
        return dispatch.simulate(self._obj, request, options)

    def covariance(self, *args: Any, **options: Any) -> Any:
        """The covariance or correlation between places on a day, of a ``"kleiber"`` model.

        It evaluates equations 8 to 10 of Kleiber, Katz and Rajagopalan (2013). The arguments are
        those of `xr_weathergen.methods.kleiber.covariance`, after the model.
        """
        from .methods.kleiber import covariance

        return covariance(self._obj, *args, **options)


@xr.register_dataarray_accessor("wgen")
class DataArrayAccessor(_Accessor):
    """Fit one weather variable, interpolate station values, or model a field."""

    def krige(self, target: Data, **options: Any) -> xr.Dataset:
        """Interpolate these station values by kriging with a fitted Matern covariance.

        Parameters
        ----------
        target : Dataset or DataArray
            A regular grid, a curvilinear grid or points.
        **options
            See `xr_weathergen.engine.interpolate.krige_values`.

        Returns
        -------
        Dataset
            ``<name>`` and its standard deviation ``<name>_sd``, in the units of the values.
        """
        from .engine.interpolate import krige_values

        return krige_values(self._obj, target, **options)

    def fit_covariance(
        self, model: str = "matern", *, replicates: Any = None, **options: Any
    ) -> xr.Dataset:
        """Fit a Gaussian field with no time axis, after Li and Sun (2019).

        Parameters
        ----------
        model : {"matern", "nonstationary_matern"}
            The covariance.
        replicates : str or list of str, optional
            The dimensions along which the field is repeated independently.
        **options
            ``mean``, ``sd``, ``range``, ``nugget`` and ``smoothness`` hold a parameter at a known
            value. The nonstationary model also takes ``regions=(2, 2)`` along x and y,
            ``order=1`` (NS1; 0 is WS0), ``bandwidth=0.5`` region widths (0 with ``order=0`` is
            S0), and ``vary=("sd", "range", "angle")``, which may add "nugget" and "smoothness".
            ``likelihood="auto"`` may be "independent", as in the paper, or "joint", which refits
            the blend of the regions on the whole field.

        Returns
        -------
        Dataset
            A model with ``krige(target)`` and ``simulate(realizations=, rng=)``.
        """
        from .methods.li_sun import fit_covariance

        return fit_covariance(self._obj, model=model, replicates=replicates, **options)
