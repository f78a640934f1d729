"""Array mathematics, with no xarray or Dask."""
