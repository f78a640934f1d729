"""The mathematics of the station generators, with no xarray or Dask."""
