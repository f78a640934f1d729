"""The weather variables that have a meaning here, and how to recognise them."""

import re
from collections.abc import Container, Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import xarray as xr

from . import meta
from .units import find_unit, units_attribute


@dataclass(frozen=True)
class Quantity:
    """A canonical variable. ``low`` and ``high`` bound what a day can bring, in ``units``."""

    kind: str
    units: str
    low: float
    high: float
    long_name: str
    statistic: str
    standard_names: tuple[str, ...]
    aliases: str
    optional: bool = False
    """Whether a series in unknown units is an ordinary variable, as it was in format 1."""


def _temperature(statistic: str, aliases: str) -> Quantity:
    long_name = f"daily {statistic} air temperature"
    return Quantity(
        "temperature", "degC", -95, 62, long_name, statistic, ("air_temperature",), aliases
    )


QUANTITIES = {
    "tasmin": _temperature(
        "minimum",
        "tmin tn tmn tmmn mint mn2t t2mmin tmin2m tminabs mintemp tempmin temperaturemin "
        "mintemperature minimumtemperature temperature2mmin airtempmin tnk",
    ),
    "tasmax": _temperature(
        "maximum",
        "tmax tx tmx tmmx maxt mx2t t2mmax tmax2m tmaxabs maxtemp tempmax temperaturemax "
        "maxtemperature maximumtemperature temperature2mmax airtempmax txk",
    ),
    "tas": _temperature(
        "mean",
        "tmean tavg tave tg t2m temp temperature meantemp tempmean meantemperature airtemp "
        "airtemperature temperature2mmean tmk",
    ),
    "pr": Quantity(
        "precipitation",
        "mm d-1",
        0,
        2000,
        "daily precipitation",
        "mean",
        (
            "precipitation_flux",
            "precipitation_amount",
            "lwe_precipitation_rate",
            "lwe_thickness_of_precipitation_amount",
            "rainfall_flux",
            "rainfall_amount",
            "rainfall_rate",
            "thickness_of_rainfall_amount",
        ),
        "prcp precip prec precipitation rr rain rainfall ppt tp pcp pre prate prectot "
        "prectotcorr totprec totalprecipitation precipitationsum precipitationamount rsk",
    ),
    "rsds": Quantity(
        "radiation",
        "W m-2",
        0,
        600,
        "daily mean downwelling shortwave radiation",
        "mean",
        ("surface_downwelling_shortwave_flux_in_air", "surface_downwelling_shortwave_flux"),
        "srad ssrd qq swdown dswrf irrad radiation solarradiation globalradiation",
    ),
    "hurs": Quantity(
        "humidity",
        "%",
        0,
        100,
        "daily mean relative humidity",
        "mean",
        ("relative_humidity",),
        "rh rhum hu relhum rh2m humidity relativehumidity",
    ),
    "sfcWind": Quantity(
        "speed",
        "m s-1",
        0,
        75,
        "daily mean wind speed",
        "mean",
        ("wind_speed",),
        "wind windspeed wspd ws fg awnd si10 ws10m ws2m",
    ),
    "vp": Quantity(
        "pressure",
        "kPa",
        0,
        7,
        "daily mean vapour pressure",
        "mean",
        ("water_vapor_partial_pressure_in_air", "water_vapor_partial_pressure"),
        "vap vapr vpm vaporpressure vapourpressure",
        optional=True,
    ),
    "tdps": Quantity(
        "temperature",
        "degC",
        -95,
        40,
        "daily mean dew point",
        "mean",
        ("dew_point_temperature",),
        "tdew dewp d2m t2mdew adpt tdmean dewpoint dewpointtemperature",
        optional=True,
    ),
}
CANONICAL = tuple(QUANTITIES)
TEMPERATURES = ("tasmin", "tasmax", "tas")
_EXTREMES = ("minimum", "maximum")
TIME_NAMES = ("time", "date", "dates", "day", "days", "t", "datetime", "validtime")
SENSOR_HEIGHT = "sensor_height"  # an attribute, in m above the ground, of wind that is not at 10 m


def quantity_of(key: str, attrs: Mapping[Any, Any]) -> Quantity | None:
    """What a variable means in the records or the model with these attributes, if anything."""
    quantity = QUANTITIES.get(key)
    return (
        None
        if quantity and quantity.optional and meta.series(key, "kind") not in attrs
        else quantity
    )


def is_known(key: str, attrs: Mapping[Any, Any], accepted: Container[str] = CANONICAL) -> bool:
    """Whether a series with these attributes is taken for the canonical variable ``key``."""
    quantity = QUANTITIES.get(key)
    if quantity is None or not quantity.optional:
        return quantity is not None
    return key in accepted and find_unit(units_attribute(attrs), quantity.kind) is not None


def plain(name: Hashable) -> str:
    """A name without case or punctuation."""
    return re.sub(r"[^a-z0-9]", "", str(name).lower())


def time_method(cell_methods: Any) -> str | None:
    """How a day's value was made, by CF's ``cell_methods``, as in ``time: area: maximum``.

    An extreme comes first, so that a maximum of hourly means is a maximum.
    """
    text = re.sub(r"\([^)]*\)", " ", str(cell_methods).lower())
    methods = [
        {"min": "minimum", "max": "maximum"}.get(method, method)
        for names, method in re.findall(r"((?:\w+ *: *)+)(\w+)", text)
        if any(plain(name) in TIME_NAMES for name in names.split(":"))
    ]
    return min(methods, key=lambda method: method not in _EXTREMES, default=None)


def _role(name: Hashable, attrs: Mapping[Any, Any]) -> tuple[str, int] | None:
    """What a variable is, and how sure that is: 0 is surest."""
    word, standard = plain(name), str(attrs.get("standard_name", "")).strip()
    method = time_method(attrs.get("cell_methods"))
    statistic = str(method) if (extreme := method in _EXTREMES) else "mean"
    by_name = next((c for c, q in QUANTITIES.items() if word in q.aliases.split()), None)
    for canonical in CANONICAL:
        if word == canonical.lower():
            if canonical != "tas" or not extreme:
                return canonical, 0
            by_name = "tas"
    if by_name == "tas" and extreme:
        return f"tas{statistic[:3]}", 2
    if by_name:
        return by_name, 1
    for canonical, quantity in QUANTITIES.items():
        if standard in quantity.standard_names and statistic == quantity.statistic:
            # Without cell_methods, 'hursmin' or 'Tmax_obs' must not pass for a daily mean.
            hint = None if extreme else re.search("min|max", word)
            if hint:
                return (f"tas{hint[0]}", 3) if canonical == "tas" else None
            return canonical, 2
    return None


def find_variables(
    ds: xr.Dataset, variables: Any = None, accepted: Iterable[str] = CANONICAL, others: bool = True
) -> dict[str, Hashable]:
    """Map internal names to the input's, canonical variables first and in their usual order.

    A list picks variables. A mapping overrides what would be found and leaves the rest.
    """
    accepted = tuple(accepted)
    roles = {
        name: role
        for name, v in ds.data_vars.items()
        if (role := _role(name, v.attrs)) and is_known(role[0], v.attrs, accepted)
    }
    if variables is None or isinstance(variables, Mapping):
        chosen = _from_mapping(ds, variables or {})
        free = {name: role for name, role in roles.items() if name not in chosen.values()}
        for canonical in accepted:
            if canonical not in chosen and (name := _best(canonical, free)) is not None:
                chosen[canonical] = name
    else:
        chosen = _from_list(ds, [variables] if isinstance(variables, str) else variables, roles)
    if not chosen:
        raise ValueError(
            f"Found none of the variables {', '.join(accepted)} among {_listing(ds)}. Say which "
            f"is which, as in variables={{{(accepted or CANONICAL)[0]!r}: 'its name'}}."
        )
    for key, name in chosen.items():
        if key not in accepted and (is_known(key, {}) or not others):
            raise ValueError(
                f"This method models {', '.join(accepted)}, not {name!r}. Leave it out of "
                "variables=, or choose another method."
            )
        if not re.fullmatch(r"[^\s/]+", key):
            raise ValueError(f"Rename {key!r}: a model cannot hold a name with spaces or slashes.")
    known = [c for c in CANONICAL if c in chosen and is_known(c, ds[chosen[c]].attrs, accepted)]
    return {key: chosen[key] for key in known} | chosen


def _listing(ds: xr.Dataset) -> str:
    return f"the data's variables ({', '.join(map(str, ds.data_vars)) or 'none'})"


def _best(canonical: str, roles: Mapping[Hashable, tuple[str, int]]) -> Hashable | None:
    ranks = {name: rank for name, (role, rank) in roles.items() if role == canonical}
    names = [name for name, rank in ranks.items() if rank == min(ranks.values())]
    if len(names) > 1 and not QUANTITIES[canonical].optional:
        raise ValueError(
            f"{' and '.join(map(repr, names))} could each be {canonical}. Choose one, as in "
            f"variables={{{canonical!r}: {names[0]!r}}}."
        )
    return names[0] if names else None


def _from_mapping(ds: xr.Dataset, mapping: Mapping[Any, Any]) -> dict[str, Hashable]:
    chosen: dict[str, Hashable] = {}
    for key, name in mapping.items():
        if name in QUANTITIES and key not in QUANTITIES and key in ds.data_vars:
            key, name = name, key  # written the way of Dataset.rename
        if name not in ds.data_vars:
            raise ValueError(f"variables= names {name!r}, which is not among {_listing(ds)}.")
        if name in chosen.values():
            raise ValueError(f"variables= names {name!r} twice. Give each variable one role.")
        role = _role(key, {})
        chosen[role[0] if role else str(key)] = name
    return chosen


def _from_list(
    ds: xr.Dataset, names: Iterable[Any], roles: Mapping[Hashable, tuple[str, int]]
) -> dict[str, Hashable]:
    chosen: dict[str, Hashable] = {}
    for wanted in names:
        name = wanted if wanted in ds.data_vars else _best(wanted, roles)
        if name is None:
            raise ValueError(f"variables= names {wanted!r}, which is not among {_listing(ds)}.")
        key = roles[name][0] if name in roles else str(name)
        if chosen.setdefault(key, name) != name:
            raise ValueError(f"{chosen[key]!r} and {name!r} are both {key}. List only one of them.")
    return chosen
