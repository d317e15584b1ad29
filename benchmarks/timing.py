"""Time contenders side by side, and print a row of a Markdown table."""

from __future__ import annotations

import time
from collections.abc import Callable

import numpy as np


def race(*contenders: Callable[[], object], rounds: int = 5) -> list[float]:
    """Each one's best time, taking turns so that all meet the same machine."""
    times = np.empty((rounds, len(contenders)))
    for row in times:
        for k, contender in enumerate(contenders):
            start = time.perf_counter()
            contender()
            row[k] = time.perf_counter() - start
    return list(times.min(0))


def report(case: str, measured: str, target: str = "") -> None:
    print(f"| {case} | {measured} | {target} |", flush=True)
