"""Coalitions as rows of booleans, and the design: which coalitions an experiment holds."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xshapley.games.errors import DesignError, listing

Bools = NDArray[np.bool_]
Floats = NDArray[Any]
Ints = NDArray[Any]
Names = tuple[str, ...]
Requires = Mapping[str, Iterable[str]]


def factor_names(factors: Iterable[object]) -> Names:
    """The names as text, checked to be usable."""
    if isinstance(factors, str):
        factors = [factors]
    if not isinstance(factors, Iterable):
        raise DesignError(f"factors must be a list of names, not {factors!r}.")
    if isinstance(factors, set | frozenset):
        # A set's order changes from one process to the next, and a seed's meaning with it.
        factors = sorted(factors, key=str)
    names = tuple(f.decode() if isinstance(f, bytes) else str(f) for f in factors)
    if not names or "" in names:
        raise DesignError("give at least one factor, and a name for each.")
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise DesignError(f"each factor needs its own name, but these repeat: {listing(repeated)}.")
    return names


def as_row(names: Names, coalition: Iterable[str]) -> Bools:
    """The row in which the named factors are on."""
    on = {coalition} if isinstance(coalition, str) else {str(name) for name in coalition}
    if unknown := on.difference(names):
        raise DesignError(
            f"no factor is called {listing(map(repr, sorted(unknown)))}. "
            f"The factors are {listing(names, most=20)}."
        )
    return np.array([name in on for name in names])


def members(names: Names, row: Bools) -> Names:
    """The names of the factors that are on."""
    return tuple(compress(names, row))


def label(names: Names, row: Bools) -> str:
    """A coalition as people read it.

    >>> label(("co2", "ice", "orbit"), np.array([True, False, True]))
    'co2+orbit'
    """
    return "+".join(members(names, row)) or "all-off"


def labels(names: Names, rows: Bools) -> list[str]:
    """Labels that differ from each other even if factors are called `a`, `b` and `a+b`."""
    plain = ["+".join(compress(names, row)) for row in rows.tolist()]
    if len(set(plain)) == len(plain):
        return plain
    quoted = tuple(f"({name})" if "+" in name else name for name in names)
    return [label(quoted, row) for row in rows]


def keys(rows: Bools) -> NDArray[Any]:
    """One sortable key per row, in binary order (the first factor is the lowest bit)."""
    packed = np.packbits(rows, axis=1, bitorder="little")
    wide = np.zeros((len(rows), max(8, packed.shape[1])), np.uint8)
    wide[:, : packed.shape[1]] = packed
    if wide.shape[1] == 8:
        return wide.view("<u8")[:, 0]
    return np.ascontiguousarray(wide[:, ::-1]).view(f"S{wide.shape[1]}")[:, 0]


def as_masks(rows: Bools) -> list[int]:
    """Each row as an integer with a bit per factor, of any length."""
    packed = np.packbits(rows, axis=1, bitorder="little")
    return [int.from_bytes(row.tobytes(), "little") for row in packed]


def as_rows(masks: Iterable[int], n: int) -> Bools:
    width = -(-n // 8)
    packed = np.frombuffer(b"".join(mask.to_bytes(width, "little") for mask in masks), np.uint8)
    return np.unpackbits(packed.reshape(-1, width), axis=1, count=n, bitorder="little").view(bool)


def cube(n: int) -> Bools:
    """All 2^n coalitions, in binary order."""
    codes = np.arange(2**n, dtype="<u4").view(np.uint8).reshape(-1, 4)
    return np.unpackbits(codes, axis=1, count=n, bitorder="little").view(bool)


def ends(n: int) -> Bools:
    """All-off and all-on."""
    return np.array([[False] * n, [True] * n])


def distinct(rows: Bools) -> Bools:
    """The rows without their repeats, in the order of first appearance."""
    return rows[np.sort(np.unique(keys(rows), return_index=True)[1])]


class Design:
    """Which factors are on in each run. Runs that repeat a coalition are its members.

    `requires` is what the factors need by their nature, as the steps between settings do.
    `control` is "zero" if the all-off run stands for exact zeros, and "mean" if for a long mean.
    `baseline_years` is the length of a period whose mean was subtracted from each run. That, or a
    control of zeros, makes the values `anomalies`.
    """

    def __init__(
        self,
        names: Sequence[str],
        active: Bools,
        requires: Requires | None = None,
        control: str | None = None,
        baseline_years: int = 0,
        anomalies: bool = False,
    ) -> None:
        self.names: Names = factor_names(names)
        self.n = len(self.names)
        self.active = active
        self.requires: Requires = requires or {}
        self.control = control
        self.baseline_years = baseline_years
        self.anomalies = anomalies
        self._keys, first, self.coalition_of_run, self.counts = np.unique(
            keys(active), return_index=True, return_inverse=True, return_counts=True
        )
        self.coalitions: Bools = active[first]

    def __len__(self) -> int:
        return len(self.coalitions)

    @property
    def complete(self) -> bool:
        return len(self) == 2**self.n

    @property
    def has_weather(self) -> Bools:
        """The coalitions whose runs vary as runs do: all but a control of zeros or long means."""
        return np.asarray(self.coalitions.any(1) | (self.control is None))

    @property
    def noiseless(self) -> Bools:
        """The coalitions that are taken as exact: a control of zeros, or one long run's mean."""
        return np.asarray(~self.has_weather & ((self.control == "zero") | (self.counts == 1)))

    @property
    def has_repeats(self) -> bool:
        """Whether repeated runs show how much a run varies by chance."""
        return bool((self.counts[self.has_weather] > 1).any())

    def with_runs(self, active: Bools, control: str | None) -> Design:
        """Other runs of the same factors, opened in the same way."""
        return Design(
            self.names, active, self.requires, control, self.baseline_years, self.anomalies
        )

    def take(self, runs: Ints) -> Design:
        """The design of some of the runs."""
        return self.with_runs(self.active[runs], self.control)

    def find(self, rows: Bools) -> Ints:
        """Each row's place among `coalitions`, or -1."""
        wanted = keys(rows)
        if not len(self):
            return np.full(len(rows), -1)
        place = np.searchsorted(self._keys, wanted).clip(max=len(self) - 1)
        return np.where(self._keys[place] == wanted, place, -1)

    def sum_members(self, values: Floats) -> Floats:
        """From (runs, ...) to (coalitions, ...)."""
        by_coalition = np.argsort(self.coalition_of_run, kind="stable")
        if len(self) == len(values):
            return values[by_coalition]
        return np.add.reduceat(values[by_coalition], np.cumsum(self.counts) - self.counts)

    def per_run(self, weights: Floats) -> Floats:
        """Weights on coalitions as weights on runs, so that each coalition's mean counts once."""
        if np.array_equal(self.coalition_of_run, np.arange(len(self.active))):
            return weights
        return np.take(weights / self.counts, self.coalition_of_run, axis=1)
