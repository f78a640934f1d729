"""Wording that warnings and errors share."""

import inspect
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any


def warn(message: str) -> None:
    """Warn in the name of the first caller outside this package."""
    package, frame, level = str(Path(__file__).parents[1]), inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)


def some(items: Iterable[Any], most: int = 12) -> str:
    """The first few items, and the number of the rest."""
    items = list(items)
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(map(str, items[:most])) + rest
