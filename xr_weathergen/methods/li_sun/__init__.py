"""Gaussian fields with no time axis: stationary, or nonstationary after Li and Sun (2019)."""

from .emulate import krige, simulate
from .fit import fit_covariance

__all__ = ["fit_covariance", "krige", "simulate"]
