"""Start and end the process quickly. That is half the time of a command on a gigabyte of runs."""

from __future__ import annotations

import gc
import sys
from collections.abc import Iterable
from importlib import import_module
from typing import Any

from xshapley.cli.steps import Commands

# Python's default, 700, has it search the libraries for garbage again and again as they load.
_OBJECTS_BETWEEN_COLLECTIONS = 100_000
_READING_RUNS = ("attribute", "dividends", "estimate", "check")
# dask imports these if it can, for sparse arrays, Fourier transforms and notebooks. No command
# uses dask for those, and they are more than half of its time to load.
_EXTRAS_OF_DASK = ("scipy", "jinja2")


def _import_without(module: str, extras: Iterable[str]) -> None:
    """As if the extras were not installed. They can still be imported afterwards."""
    hidden: dict[str, Any] = {name: None for name in extras if name not in sys.modules}
    sys.modules.update(hidden)
    try:
        import_module(module)
    except ImportError:
        pass  # it has come to need one, and is imported with it when it is used
    finally:
        for name in hidden:
            del sys.modules[name]


def _start_dask() -> None:
    _import_without("dask.array", _EXTRAS_OF_DASK)
    import dask.threaded

    # Left to choose, or given a scheduler's name, dask imports `distributed` to look for a client.
    if not any(dask.config.get(key, None) for key in ("scheduler", "scheduler_address")):
        dask.config.set(scheduler=dask.threaded.get)


class Program(Commands):
    """The commands. Called without arguments, as from a shell, they own the process."""

    def __call__(self, *args: Any, **keywords: Any) -> Any:
        if args or "args" in keywords:
            return super().__call__(*args, **keywords)
        gc.freeze()
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        if sys.argv[1:] and sys.argv[1] in _READING_RUNS and "--help" not in sys.argv:
            _start_dask()
        try:
            return super().__call__(**keywords)
        finally:
            gc.freeze()  # or Python would search everything several times more on its way out
