"""Dask plumbing: tiles, graphs and clusters. It knows no weather."""
