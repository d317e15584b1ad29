"""Choose where Ctrl-C and other signals take effect, so that none loses a run."""

from __future__ import annotations

import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from types import FrameType

# Ctrl-C, `kill` or a batch system's time limit, and a closed terminal.
_ENDING = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]


@contextmanager
def _handled(numbers: Iterable[int], handler: Callable[[int], None]) -> Iterator[None]:
    """Only the main thread receives signals, so elsewhere this does nothing."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    process = os.getpid()
    previous = {number: signal.getsignal(number) for number in numbers}

    def handle(number: int, frame: FrameType | None) -> None:
        if os.getpid() == process:
            handler(number)
        else:  # a pool's worker, forked meanwhile, which has inherited this handler
            signal.signal(number, previous[number])
            signal.raise_signal(number)

    try:
        for number in previous:
            signal.signal(number, handle)
        yield
    finally:
        for number, original in previous.items():
            signal.signal(number, original)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold a signal back until the block ends. A second one is obeyed at once.

    Otherwise Python raises KeyboardInterrupt between any two steps: after a run is handed out but
    before it is noted, or while a library holds a lock that it then never gives back.
    """
    handlers = {n: handler for n in _ENDING if callable(handler := signal.getsignal(n))}
    held: list[int] = []

    def hold(number: int) -> None:
        if held:
            held.clear()
            handlers[number](number, None)
        else:
            held.append(number)

    try:
        with _handled(handlers, hold):
            yield
    finally:
        if held:
            handlers[held[0]](held[0], None)


@contextmanager
def orderly_exit() -> Iterator[None]:
    """Turn the signals that would end Python on the spot into SystemExit, so that it tidies up."""

    def leave(number: int) -> None:
        raise SystemExit(128 + number)  # the status by which a shell reports that signal

    with _handled([n for n in _ENDING if signal.getsignal(n) == signal.SIG_DFL], leave):
        yield
