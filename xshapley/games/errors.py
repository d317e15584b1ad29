"""The errors that bad input raises, and the wording that they share."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterable
from decimal import Decimal
from itertools import islice

_LONGEST_COUNT = 10**15
# Modules whose frames are not the user's. contextlib wraps the functions that limit threads.
_OURS = ("xshapley.", "contextlib")


class DesignError(ValueError):
    """The runs that exist, or the factors named, do not allow what was asked."""

    __module__ = "xshapley"


class MissingRunsError(DesignError):
    """More runs would allow it. Of several models, one that raises this is left out."""


class MismatchError(ValueError):
    """Runs cannot be read, or cannot be compared with each other."""

    __module__ = "xshapley"


def count_text(count: int) -> str:
    """A count in full, or to two digits if it is too long to read.

    >>> count_text(2**20), count_text(2**200)
    ('1048576', 'about 1.6e+60')
    """
    return str(count) if count < _LONGEST_COUNT else f"about {Decimal(count):.1e}"


def counted(count: int, noun: str) -> str:
    """A count and its noun.

    >>> counted(1, "run"), counted(8, "run")
    ('1 run', '8 runs')
    """
    return f"1 {noun}" if count == 1 else f"{count_text(count)} {noun}s"


def listing(items: Iterable[object], count: int | None = None, most: int = 8) -> str:
    """The first few of `count` items, and how many more there are.

    >>> listing(range(20), most=3)
    '0, 1, 2 and 17 more'
    """
    if count is None:
        items = list(items)
        count = len(items)
    shown = ", ".join(str(item) for item in islice(items, most))
    return shown if count <= most else f"{shown} and {count_text(count - most)} more"


def warn(message: str) -> None:
    """Warn, pointing at the user's own line."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(_OURS):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)
