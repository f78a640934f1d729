"""Large constants of a graph, sent to a ``distributed`` cluster once.

A graph goes to the scheduler whole at every compute, and a network's covariances can reach tens
of megabytes. Scattered futures would tie a lazy result to one client and die with their workers.
A `Parcel` instead keeps its value, and only at the moment when a client submits it does it leave
the value with the scheduler, which hands it to every present and future worker as a plugin.
"""

import hashlib
import inspect
import pickle
import sys
import time
import weakref
from functools import cached_property
from typing import Any

_SMALL = 1_000_000
# Plugins stay for the cluster's life. Beyond this many bytes, values travel in the graph again.
_BUDGET = 500_000_000
_sent: "weakref.WeakKeyDictionary[Any, dict[str, int]]" = weakref.WeakKeyDictionary()


class Parcel:
    """A value that many tasks read, and that Dask does not look into."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __reduce__(self) -> tuple[Any, ...]:
        client = _submitting_client()
        name = _leave_with(client, self.value) if client else None
        return (_Receipt, (name,)) if name else (Parcel, (self.value,))


class _Receipt:
    """Stands for a `Parcel` on the cluster."""

    def __init__(self, name: str) -> None:
        self.name = name

    def __reduce__(self) -> tuple[Any, ...]:
        return _Receipt, (self.name,)

    @cached_property
    def value(self) -> Any:
        from distributed import get_worker

        plugins = get_worker().plugins
        # A worker that has only just started may still be setting its plugins up.
        deadline = time.monotonic() + 30
        while self.name not in plugins and time.monotonic() < deadline:
            time.sleep(0.05)
        return pickle.loads(vars(plugins[self.name])["content"])


def _submitting_client() -> Any:
    """The client that is pickling a graph right now, if that is why we are being pickled."""
    frame = inspect.currentframe() if "distributed" in sys.modules else None
    while frame is not None:
        if frame.f_code.co_name == "_graph_to_futures":
            client = frame.f_locals.get("self")
            return None if getattr(client, "asynchronous", True) else client
        frame = frame.f_back
    return None


def _leave_with(client: Any, value: Any) -> str | None:
    import cloudpickle
    from distributed import WorkerPlugin

    content = cloudpickle.dumps(value)
    if len(content) < _SMALL:
        return None
    name = "xr_weathergen-" + hashlib.sha256(content).hexdigest()[:32]
    sent = _sent.setdefault(client, {})
    if name not in sent:
        if sum(sent.values()) + len(content) > _BUDGET:
            return None
        plugin = WorkerPlugin()
        vars(plugin)["content"] = content
        client.register_plugin(plugin, name=name)
        sent[name] = len(content)
    return name
