"""Which runs to make, as a table: before any exist, and after some do."""

from __future__ import annotations

import json
from collections.abc import Iterable
from itertools import islice
from numbers import Integral

import numpy as np
import pandas as pd
import xarray as xr

from xshapley.analysis.emulating import Emulation
from xshapley.experiment import separating, sketching
from xshapley.experiment.experiment import Experiment, Runs
from xshapley.experiment.layout import FACTORS, chosen_factors
from xshapley.experiment.replicates import Request, find_replicates, requested
from xshapley.experiment.statistic import Statistic
from xshapley.games import designs, families
from xshapley.games.coalitions import Bools, Design, as_row, cube, distinct, ends, factor_names
from xshapley.games.errors import DesignError, listing

# On the runs' `factors`: the coalitions that are listed to be run, but have no file yet.
_QUEUED = "shapley_queued"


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


def _queued(runs: xr.Dataset | xr.DataArray, design: Design) -> Bools:
    listed = runs[FACTORS].attrs.get(_QUEUED, "[]") if FACTORS in runs.coords else "[]"
    # One with a factor on that is now held fixed is of another experiment.
    rows = [as_row(design.names, on) for on in json.loads(listed) if set(on) <= set(design.names)]
    return np.array(rows, bool).reshape(-1, design.n)


def _shared_design(models: dict[str, Experiment]) -> Design:
    first, *_ = models
    design = models[first].design
    unlike = [
        name
        for name, own in models.items()
        if not np.array_equal(own.design.coalitions, design.coalitions)
    ]
    if unlike:
        raise DesignError(
            f"{listing(unlike)} ran other coalitions than {first}, so no one list would suit all. "
            "Select a model with .sel(), and ask for each."
        )
    return design


def _next_steps(design: Design, queued: Bools, k: int) -> Bools:
    """No surrogate stands in for the runs of steps, so all that are missing are needed."""
    known = Design(design.names, np.vstack([design.coalitions, queued]))
    absent = islice(families.absent(known, designs.admissible(design)), k)
    return np.array(list(absent), bool).reshape(-1, design.n)


def _most_telling(
    models: dict[str, Experiment], replicates: Request, queued: Bools, k: int, seed: int
) -> Bools:
    from xshapley.games import choosing, surrogate

    design = _shared_design(models)
    total = min(len(design) + len(queued) + k, 2**design.n)
    surrogate.refuse_if_too_many(total, 'For more, use sample(method="paired").')
    sketches = [
        sketching.responses(own, find_replicates(own, replicates, optional=len(models) > 1))
        for own in models.values()
    ]
    responses, noise = zip(*sketches, strict=True)
    fitted = surrogate.Surrogate(design, np.hstack(responses), np.sum(noise, axis=0))
    known = Design(design.names, np.vstack([design.coalitions, queued]))
    missing_ends = ends(design.n)[known.find(ends(design.n)) < 0]
    return distinct(np.vstack([missing_ends, choosing.next_runs(fitted, k, seed, queued)]))[:k]


def suggest(
    runs: Runs,
    k: int,
    *,
    replicates: str | tuple[str, ...] | None = None,
    seed: int = 0,
    factors: Iterable[str] | None = None,
    statistic: Statistic | None = None,
) -> pd.DataFrame:
    """The `k` new runs that would teach the most, best first, in the form of `plan`.

    Fewer if fewer are left. They come in complementary pairs, so an even `k` serves best. Runs
    that ``absent="skip"`` left out count as made. Several models get one list for all. With
    steps every admissible run is needed, so these are the first of those that are missing.

    `replicates` and `statistic` are as in `estimate`.
    """
    k, names = whole_number("k", k, 1), chosen_factors(factors)
    by = separating.model_dimension(runs)
    models = {
        model: Experiment(own, names)
        if statistic is None
        else Emulation(own, statistic, names).experiment
        for model, own in separating.each_model(runs).items()
    }
    design = _shared_design(models)
    queued = _queued(runs, design)
    if design.requires or design.complete:
        rows = _next_steps(design, queued, k)
    else:
        within_models = [name for name in requested(replicates) if name != by]
        rows = _most_telling(models, within_models, queued, k, seed)
    return pd.DataFrame(rows, columns=list(design.names))
