"""Array mathematics that several methods use, with no xarray or Dask."""
