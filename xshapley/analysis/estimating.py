"""Values with error bars from whatever runs exist."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xshapley.analysis.exact import dividend_order
from xshapley.experiment import metadata, results, sketching
from xshapley.experiment.applying import cellwise, in_place_of, weighted
from xshapley.experiment.experiment import Experiment
from xshapley.experiment.replicates import Replicates, find_replicates
from xshapley.games import families, weights
from xshapley.games.coalitions import Bools, Design

if TYPE_CHECKING:
    from xshapley.games.surrogate import Estimator

# On a large field, this many sums of the residuals stand in for all of them. That keeps the cost
# near that of reading the field, and adds a scatter of about 10% to each standard error.
_RESIDUAL_ROWS = 48
_LARGE = 2**22


def _with_errors(field: xr.Variable, experiment: Experiment, estimator: Estimator) -> list[Any]:
    count = len(estimator.weights)
    matrix = experiment.design.per_run(np.vstack([estimator.weights, estimator.residuals]))
    both = weighted(matrix, field, experiment.dim)
    value = both[:count].copy()
    if not len(estimator.residuals):
        return [value, abs(value * 0)]
    return [value, cellwise(estimator.stderr, both[count:], count).astype(field.dtype)]


def _with_noise(
    name: Hashable, data: Any, design: Design, estimator: Estimator, serial: bool
) -> list[Any]:
    from xshapley.games.noise import Propagation

    count = len(estimator.weights)
    answers = cellwise(Propagation(str(name), design, estimator, serial), data, 3 * count, lead=2)
    return [answers[k * count : (k + 1) * count] for k in range(3)]


def apply_estimator(
    experiment: Experiment,
    estimator: Estimator,
    replicates: Replicates | None,
    kind: str,
    coords: dict[Hashable, Any],
    call: str,
    record: dict[str, Any],
) -> xr.Dataset:
    new, along = next(iter(coords)), replicates.dim if replicates else None
    grid = experiment.grid.drop_dims([along], errors="ignore")
    extra = metadata.error_names(experiment.fields)
    results.refuse_clashes(extra, [*experiment.fields, *grid.variables])
    variables: dict[Hashable, xr.Variable] = {}
    for name, field in experiment.fields.items():
        used = estimator.thinned(_RESIDUAL_ROWS) if field.size > _LARGE else estimator
        if replicates is None:
            parts = _with_errors(field, experiment, used)
        else:
            data = replicates.stack(field, experiment.dim)
            parts = _with_noise(name, data, experiment.design, used, replicates.serial)
        dims = tuple(dim for dim in field.dims if dim != along)
        placed = [in_place_of(experiment.dim, new, dims, part) for part in parts]
        value = metadata.difference(name, field, kind, *placed[0])
        dof = placed[2][1] if replicates else np.inf
        variables |= metadata.with_error(name, value, placed[1][1], dof)
    variability = f"included, {replicates.description}" if replicates else results.NO_REPLICATES
    return results.dataset(
        grid, variables, coords, call, record | {results.VARIABILITY: variability}
    )


def _dividend_rows(n: int, order: int, design: Design) -> Bools:
    family = families.of_sizes(n, range(1, order + 1))
    weights.refuse_if_too_many(family.size, design)
    return np.array(list(family.walk()))


def estimate(
    runs: xr.Dataset | xr.DataArray,
    replicates: str | None = None,
    *,
    interactions: bool = False,
    dividends: bool = False,
    max_order: int | None = None,
    factors: Iterable[str] | None = None,
) -> xr.Dataset:
    """Shapley values with standard errors, from any runs that include all-off and all-on.

    With every run present the values are exact. Otherwise a surrogate stands in for the missing
    runs: a sample of the cells is read at once to fit it, and the result is lazy.

    Parameters
    ----------
    replicates
        A dimension of repeats, from which to add internal variability to the errors:
        ``"member"`` (or any other) for independent ones, ``"time"`` for a run's years. It is
        averaged over. Runs that repeat a coalition count as members in any case.
    interactions
        Estimate the pairwise interaction indices instead.
    dividends
        Estimate the dividends instead, up to `max_order`.
    factors
        The factors' names, where they cannot be told from other coordinates.

    Returns
    -------
    A Dataset with ``<name>`` and ``<name>_stderr`` for each variable; with replicates, also the
    errors' degrees of freedom, ``<name>_dof``.
    """
    from xshapley.games import surrogate
    from xshapley.games.covariance import Targets

    if (interactions and dividends) or (max_order is not None and not dividends):
        raise ValueError("ask for interactions or dividends, not both; max_order is for dividends.")
    experiment = Experiment(runs, factors)
    design = experiment.design
    names, n = design.names, design.n
    repeats = find_replicates(experiment, replicates)
    order = dividend_order(n, max_order) if dividends else n
    if dividends:
        method, kind, rows = "dividends", results.DIVIDEND, _dividend_rows(n, order, design)
        coords = results.coalition_coords(names, rows, order == n)
    elif interactions:
        method, kind, rows = "interactions", results.INTERACTION, weights.pairs(n)
        coords = results.coalition_coords(names, rows, False)
    else:
        method, kind, rows = "shapley", results.CONTRIBUTION, np.eye(n, dtype=bool)
        coords = results.factor_coords(names)

    needs = families.up_to(n, order)
    if not families.count_absent(design, needs):
        exact = weights.interactions if interactions else weights.shapley
        matrix = weights.dividends(design, rows) if dividends else exact(design)
        estimator, used = surrogate.Estimator.exact(matrix), needs.size
    else:
        families.require(design, families.of_sizes(n, [0, n]), "an estimate", "")
        way_out = 'Run the rest and call attribute(), or use sample(method="paired").'
        surrogate.refuse_if_too_many(len(design), way_out)
        fitted = sketching.fit(experiment, repeats, whole=interactions or dividends)
        if method == "shapley":
            estimator = fitted.shapley()
        else:
            estimator = fitted.estimator(
                (Targets.dividends if dividends else Targets.shapley)(rows)
            )
        method, used = "surrogate", len(design)
    record = {"shapley_method": method, "shapley_runs": used}
    call = f"estimate(replicates={replicates!r})"
    return apply_estimator(experiment, estimator, repeats, kind, coords, call, record)
