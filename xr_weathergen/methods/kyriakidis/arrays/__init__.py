"""The mathematics of this method, with no xarray or Dask."""
