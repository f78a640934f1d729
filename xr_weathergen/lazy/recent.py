"""Results that the tiles of one simulation share within a process."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np


class Recent:
    """Keeps the latest results up to a size, and lets threads share one computation of each.

    It is empty when unpickled, so results never travel to a worker.
    """

    def __init__(self, most_bytes: int) -> None:
        self._most_bytes = most_bytes
        self._lock = threading.Lock()
        self._slots: OrderedDict[Hashable, list[Any]] = OrderedDict()

    def __reduce__(self) -> tuple[Any, ...]:
        return Recent, (self._most_bytes,)

    def get(self, key: Hashable, compute: Callable[[], np.ndarray]) -> np.ndarray:
        with self._lock:
            slot = self._slots.setdefault(key, [threading.Lock(), None])
            self._slots.move_to_end(key)
        with slot[0]:
            if slot[1] is None:
                slot[1] = compute()
        with self._lock:
            held = sum(value.nbytes for _, value in self._slots.values() if value is not None)
            while held > self._most_bytes and len(self._slots) > 1:
                value = self._slots.popitem(last=False)[1][1]
                held -= 0 if value is None else value.nbytes
        return slot[1]
