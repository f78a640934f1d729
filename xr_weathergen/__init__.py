"""Stochastic daily weather at stations and on grids, as the ``.wgen`` accessor of xarray."""
