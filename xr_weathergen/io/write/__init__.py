"""Writing NetCDF and Zarr."""
