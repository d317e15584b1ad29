"""Which runs to make, as a table: before any exist, and after some do."""

from __future__ import annotations

from collections.abc import Iterable
from numbers import Integral

import numpy as np
import pandas as pd
import xarray as xr

from xshapley.experiment import sketching
from xshapley.experiment.experiment import Experiment
from xshapley.experiment.replicates import find_replicates
from xshapley.games import families
from xshapley.games.coalitions import cube, distinct, ends, factor_names


def whole_number(name: str, value: object, least: int) -> int:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number from {least} up, not {value!r}.")
    return int(value)


def plan(factors: Iterable[str], budget: int, *, seed: int = 0) -> pd.DataFrame:
    """The runs to start with: a row per run, and a boolean column per factor.

    The most useful come first. Add a column `path`, and `open_runs` reads the table. A budget of
    2^n or more gives the full factorial.

    Examples
    --------
    >>> plan(["co2", "ice", "orbit"], budget=5).astype(int)
       co2  ice  orbit
    0    0    0      0
    1    1    1      1
    2    1    0      0
    3    0    1      0
    4    0    0      1
    """
    from xshapley.games import choosing

    names, budget = factor_names(factors), whole_number("budget", budget, 0)
    n = len(names)
    if budget >= 2**n:
        families.refuse_if_huge(2**n, "the full factorial", "Give a smaller budget.")
        rows = distinct(np.vstack([choosing.opening(n), cube(n)]))
    else:
        rows = choosing.first_runs(names, budget, seed)
    return pd.DataFrame(rows, columns=list(names))


def suggest(
    runs: xr.Dataset | xr.DataArray,
    k: int,
    *,
    replicates: str | None = None,
    seed: int = 0,
    factors: Iterable[str] | None = None,
) -> pd.DataFrame:
    """The `k` new runs that would teach the most, best first, in the form of `plan`.

    Fewer if fewer are left. They come in complementary pairs, so an even `k` serves best.
    `replicates` is as in `estimate`.
    """
    from xshapley.games import choosing, surrogate

    k = whole_number("k", k, 1)
    experiment = Experiment(runs, factors)
    design = experiment.design
    rows = ends(design.n)[design.find(ends(design.n)) < 0]
    if not design.complete:
        total = min(len(design) + k, 2**design.n)
        surrogate.refuse_if_too_many(total, 'For more, use sample(method="paired").')
        fitted = sketching.fit(experiment, find_replicates(experiment, replicates))
        rows = distinct(np.vstack([rows, choosing.next_runs(fitted, k, seed)]))
    return pd.DataFrame(rows[:k], columns=list(design.names))
