"""Axes, colours and labels that all figures share."""

from __future__ import annotations

import re
from collections.abc import Collection
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's palette, whose colours stay apart under the common kinds of colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
OBSERVED = "black"
GUIDE = "0.55"

_SPELLINGS = {"degC": "°C", "kg m-2 d-1": "mm/day", "mm d-1": "mm/day", "d": "days", "1": ""}
_SUPERSCRIPT = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def pyplot() -> Any:
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError(
            "Plots need Matplotlib. Install it with: pip install 'xr_weathergen[plot]'"
        ) from error
    return plt


def panels(
    ax: Any, count: int, size: tuple[float, float] = (5.2, 3.9), columns: int = 4
) -> list[Axes]:
    """The caller's axes, or ``count`` new ones of about ``size`` inches each."""
    if ax is not None:
        given = list(np.ravel(ax))
        if len(given) != count:
            raise ValueError(
                f"This plot has {count} panel(s) but ax holds {len(given)}. "
                f"Pass {count} axes, or leave ax out."
            )
        return given
    columns = min(columns, count)
    rows = -(-count // columns)
    figure = pyplot().figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    return [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def figure_of(ax: Axes) -> Figure:
    return ax.figure.figure  # a subfigure's figure is the whole one


def with_units(text: str, units: str | None, squared: bool = False) -> str:
    """An axis label, with the units as they are printed and not as files spell them."""
    units = _SPELLINGS.get(units or "", units or "").replace("degC", "°C")
    units = re.sub(r"(?<=[A-Za-z])-?\d+", lambda power: power[0].translate(_SUPERSCRIPT), units)
    if squared and units:
        units = f"{units}²" if re.fullmatch(r"\S{1,2}", units) else f"({units})²"
    return f"{text} ({units})" if units else text


def next_colour(ax: Axes, colour: str | None) -> str:
    """The caller's colour, or the first that no simulation on these axes has yet."""
    drawn = sum(artist.get_gid() == "simulated" for artist in ax.get_children())
    return colour or COLOURS[drawn % len(COLOURS)]


def has_observed(ax: Axes) -> bool:
    return any(artist.get_gid() == "observed" for artist in ax.get_children())


def finish(ax: Axes, xlabel: str, ylabel: str, title: str) -> Figure:
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.set_title(title, loc="left", fontsize="medium")
    ax.spines[["top", "right"]].set_visible(False)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False, fontsize="small")
    return figure_of(ax)


def choose(name: str, value: Any, allowed: Collection[Any]) -> None:
    if value not in allowed:
        raise ValueError(f"{name}={value!r} is not one of {', '.join(map(repr, allowed))}.")
