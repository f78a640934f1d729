"""Registers ``.wgen``. Its calls are declared in ``api/``, by what they act on."""

import xarray as xr

from .api.checks import CheckCalls
from .api.hours import HourlyCalls
from .api.models import ModelCalls
from .api.records import RecordCalls
from .api.values import ValueCalls
from .api.weather import WeatherCalls


@xr.register_dataset_accessor("wgen")
class DatasetAccessor(RecordCalls, ModelCalls, WeatherCalls, HourlyCalls, CheckCalls):
    """Fit, krige, perturb and simulate daily weather."""


@xr.register_dataarray_accessor("wgen")
class DataArrayAccessor(RecordCalls, ValueCalls, WeatherCalls, HourlyCalls, CheckCalls):
    """Fit one weather variable, interpolate station values, or model a field."""
