"""Read the headers of many files in other processes, while this one compares those that are in.

Threads would gain nothing: the netCDF library opens one file at a time. A header that does not
arrive, for whatever reason, is read here, and so every error and warning comes from here too.
"""

from __future__ import annotations

import os
import pickle
import subprocess
import sys
import warnings
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from xshapley.reading.headers import Header, header_of

# A process starts in the time that it takes to read about half as many headers.
_FILES_PER_PROCESS = 100
# Comparing a header takes half as long as reading it, so more would only help on a slow disk.
_MOST_PROCESSES = 4
# `multiprocessing` would run the user's script again. The bare package spares importing xarray.
_PROGRAM = """
import pickle, sys, types
sys.path, folder, paths, group = pickle.load(sys.stdin.buffer)
sys.modules["xshapley"] = types.ModuleType("xshapley")
sys.modules["xshapley"].__path__ = [folder]
from xshapley.reading.ahead import serve
serve(paths, group)
"""


def serve(paths: list[str], group: str) -> None:
    """Put each header, or None, on standard output. A full pipe holds up only the sender."""
    # Some of its builds warn on import, harmlessly: that must not count against every file.
    import netCDF4  # noqa: F401

    warnings.simplefilter("error")
    with os.fdopen(sys.stdout.fileno(), "wb") as pipe, ThreadPoolExecutor(1) as sender:
        for path in paths:
            message = pickle.dumps(None)
            with suppress(Exception):
                message = pickle.dumps(header_of(Path(path), group))
            sender.submit(pipe.write, message)
            sender.submit(pipe.flush)


class _Reader:
    """A process that reads these headers, in this order."""

    def __init__(self, paths: list[Path], group: str) -> None:
        self._pending = iter(paths)
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _PROGRAM],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
        )
        request = (sys.path, str(Path(__file__).parents[1]), list(map(str, paths)), group)
        assert self._process.stdin is not None
        with suppress(OSError), self._process.stdin as stdin:
            pickle.dump(request, stdin)

    def header(self, path: Path) -> Header | None:
        """Those before it in the order are passed over."""
        assert self._process.stdout is not None
        try:
            for sent in self._pending:
                header: Header | None = pickle.load(self._process.stdout)
                if sent == path:
                    return header
        except Exception:  # the process has died, or something else has written to the pipe
            self._pending = iter(())
        return None

    def close(self) -> None:
        with self._process:
            self._process.kill()


_readers: ContextVar[dict[tuple[Path, str], _Reader] | None] = ContextVar("readers", default=None)


def _processes(files: int) -> int:
    # In a frozen or embedded interpreter, `sys.executable` is some other program.
    if not Path(sys.executable or "").name.lower().startswith("python"):
        return 0
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores, _MOST_PROCESSES, files // _FILES_PER_PROCESS) if cores and cores > 1 else 0


@contextmanager
def reading_ahead(parts: Iterable[object], group: str | None) -> Iterator[None]:
    """For a block that opens these files, in this order. What is no path is passed over."""
    paths = list(dict.fromkeys(part for part in parts if isinstance(part, Path)))
    group, count = (group or "").strip("/"), _processes(len(paths))
    readers: dict[tuple[Path, str], _Reader] = {}
    with ExitStack() as stack:
        for share in (paths[first::count] for first in range(count)):
            with suppress(OSError):  # no more processes are allowed
                reader = stack.enter_context(closing(_Reader(share, group)))
                readers |= {(path, group): reader for path in share}
        stack.callback(_readers.reset, _readers.set(readers))
        yield


def header(path: Path, group: str) -> Header:
    """From another process, if one has read it."""
    reader = (_readers.get() or {}).pop((path, group), None)
    return (reader and reader.header(path)) or header_of(path, group)
