"""Reading station files and saving results."""

from .fetch import fetch_ghcn
from .read import read_stations

__all__ = ["fetch_ghcn", "read_stations"]
