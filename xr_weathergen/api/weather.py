"""Calls on daily weather, simulated or observed: on its way to other programs."""

from __future__ import annotations

from os import PathLike

from ..cf.options import known_options
from . import Calls


class WeatherCalls(Calls):
    """Calls on weather. `save` takes models too."""

    @known_options
    def save(
        self, path: str | PathLike[str], *, progress: bool = True, resume: bool = True
    ) -> None:
        """Write weather or a model as compressed NetCDF or Zarr, following CF 1.11.

        Lazy data are computed and written a few blocks at a time, on the current Dask scheduler.
        The work is done in the folder ``<path>.partial``, and only a finished file replaces
        ``path``.

        Parameters
        ----------
        path : str or path
            Its suffix picks the format: ``.nc`` or ``.zarr``.
        progress : bool, default True
            Whether a write of more than a second shows a bar.
        resume : bool, default True
            Whether an interrupted Zarr write of the very same data is taken up where it stopped.

        Examples
        --------
        >>> import xarray as xr
        >>> import xr_weathergen as xwg
        >>> model = xwg.sample.stations(4, start="2018", end="2020").wgen.fit()
        >>> model.wgen.simulate("2031", "2031", rng=1).wgen.save("weather.nc")
        >>> xr.load_dataset("weather.nc").sizes["time"]
        365
        """
        from ..io.write.save import save

        save(self._obj, path, progress=progress, resume=resume)
