"""Calls on a DataArray of values in space: interpolating them, and modelling their field."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import xarray as xr

from ..cf.options import known_options
from . import Calls, Data, arguments


class ValueCalls(Calls):
    """Calls on values that need no time axis."""

    @known_options
    def krige(
        self,
        target: Data,
        *,
        drift: str | Sequence[str] | None = "auto",
        pool: Hashable | Sequence[Hashable] | None = None,
        range: float | None = None,
        smoothness: float | None = None,
        nugget: float | None = None,
        sill: float | None = None,
    ) -> xr.Dataset:
        """Interpolate these station values by universal kriging. NaN is passed over.

        The covariance at distance h is ``sill * ((1 - nugget) * M(h / range) + nugget * [h = 0])``,
        where M is the Matern correlation. Parameters that are not given are fitted by maximum
        likelihood (Kleiber, Katz and Rajagopalan 2013, section 2.1).

        Parameters
        ----------
        target : Dataset or DataArray
            A regular grid, a curvilinear grid or points. Places with NaN elevation stay NaN.
        drift : str, list of str or None, default "auto"
            Terms of the mean beside the constant: "elevation", "linear" (a tilted plane), or the
            name of a coordinate that the target has too. "auto" is elevation where both have it.
        pool : str or list of str, optional
            Dimensions along which the maps share range, smoothness and nugget; by default any time
            dimension. Each map keeps its own mean and sill. ``pool=[]`` fits every map alone.
        range : float, optional
            In km. At smoothness 0.5 the correlation is ``exp(-h / range)``.
        smoothness : float, optional
            The Matern smoothness.
        nugget : float, optional
            A share of the sill, from 0 to 1.
        sill : float, optional
            The total variance, in the square of the values' units.

        Returns
        -------
        Dataset
            ``<name>`` and its standard deviation ``<name>_sd``, in the units of the values. Lazy
            on a grid and for lazy input.

        Examples
        --------
        >>> import xr_weathergen as xwg
        >>> means = xwg.sample.stations(12, start="2020", end="2020")["tasmax"].mean("time")
        >>> list(means.wgen.krige(xwg.sample.terrain((4, 6))))
        ['tasmax', 'tasmax_sd']
        """
        options = arguments(locals())
        from ..engine.interpolate import krige_values

        return krige_values(self._obj, **options)

    @known_options
    def fit_covariance(
        self,
        model: str = "matern",
        *,
        replicates: Hashable | Sequence[Hashable] | None = None,
        mean: float | None = None,
        sd: float | None = None,
        range: float | None = None,
        nugget: float | None = None,
        smoothness: float | None = None,
        regions: int | Sequence[int] | None = None,
        order: int | None = None,
        vary: str | Sequence[str] | None = None,
        anchors: Any = None,
        bandwidth: float | str | None = None,
        likelihood: str | None = None,
    ) -> xr.Dataset:
        """Fit a Gaussian field with no time axis, after Li and Sun (2019).

        The options from ``regions`` on belong to the nonstationary model.

        Parameters
        ----------
        model : {"matern", "nonstationary_matern"}, default "matern"
            The covariance.
        replicates : str or list of str, optional
            The dimensions along which the field is repeated independently.
        mean, sd : float, optional
            Known values, in the field's units. By default they are estimated, as are the next.
        range : float, optional
            A known, isotropic range: in km on the Earth, else in the coordinates' units.
        nugget : float, optional
            A known nugget, as a standard deviation in the field's units.
        smoothness : float, optional
            A known Matern smoothness, between 0.05 and 50.
        regions : int or (int, int), default (2, 2)
            Equal boxes along x and y, at most 400 in all.
        order : {0, 1}, default 1
            A constant in each region (the paper's WS0), or a plane (NS1).
        vary : str or list of str, default ("sd", "range", "angle")
            What varies in space. It may also have "nugget" and "smoothness".
        anchors : {"centre", "centroid"}, mapping or Dataset, default "centre"
            Where each region's plane and kernel are centred: in the middle of its box, as in the
            paper, or of its places. Coordinates such as ``{"lat": [...], "lon": [...]}`` replace
            ``regions``: each place then belongs to the nearest anchor.
        bandwidth : float or "cv", default 0.5
            The standard deviation of the kernel that blends the regions, as a share of the
            distance between the two closest anchors. 0 with ``order=0`` is the paper's S0. "cv"
            chooses it by five-fold cross-validation over the places.
        likelihood : {"auto", "independent", "joint"}, default "auto"
            Each region alone, as in the paper, or their blend on the whole field. "auto" is the
            first, unless its draws would be too rough.

        Returns
        -------
        Dataset
            A model with ``krige(target)`` and ``simulate(realizations=, rng=)``.

        Examples
        --------
        >>> import xr_weathergen as xwg
        >>> field = xwg.sample.terrain((8, 8))["elevation"].rename("field")
        >>> model = field.wgen.fit_covariance(smoothness=1.5)
        >>> model.wgen.simulate(realizations=3, rng=1)["field"].shape
        (3, 8, 8)
        """
        options = arguments(locals())
        from ..methods.li_sun import fit_covariance

        return fit_covariance(self._obj, **options)
