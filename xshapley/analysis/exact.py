"""Exact answers, from all the runs that they need."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from typing import Any

import numpy as np
import xarray as xr

from xshapley.experiment import metadata, results
from xshapley.experiment.applying import cellwise, in_place_of, weighted
from xshapley.experiment.experiment import Experiment, Runs, as_dataset, like
from xshapley.experiment.layout import FACTORS, TAG, read_layout, with_design
from xshapley.experiment.results import COALITION, CONTRIBUTION, DIVIDEND, INTERACTION
from xshapley.games import families, methods, weights
from xshapley.games.coalitions import Floats, members
from xshapley.games.errors import DesignError
from xshapley.games.moebius import Butterfly
from xshapley.games.precedence import Requires


def dividend_order(n: int, max_order: int | None) -> int:
    if max_order is not None and (not isinstance(max_order, int | np.integer) or max_order < 1):
        raise ValueError(f"max_order must be a whole number from 1 up, not {max_order!r}.")
    order = n if max_order is None else min(n, int(max_order))
    what = f"the dividends of {n} factors up to order {order}"
    families.refuse_if_huge(families.up_to(n, order).size, what, "Pass a smaller max_order.")
    return order


def _answers(
    experiment: Experiment, new: Hashable, kind: str, compute: Callable[[xr.Variable], Any]
) -> dict[Hashable, xr.Variable]:
    return {
        name: metadata.difference(
            name, field, kind, *in_place_of(experiment.dim, new, field.dims, compute(field))
        )
        for name, field in experiment.fields.items()
    }


def _applier(experiment: Experiment, matrix: Floats) -> Callable[[xr.Variable], Any]:
    per_run = experiment.design.per_run(matrix)
    return lambda field: weighted(per_run, field, experiment.dim)


def attribute(
    runs: Runs,
    method: str = "shapley",
    *,
    groups: weights.Groups | None = None,
    requires: Requires | None = None,
    factors: Iterable[str] | None = None,
) -> Runs:
    """Say how much of the change each factor made, in every cell.

    Parameters
    ----------
    runs
        Model output, with coordinates that say which factors are on in each run.
    method
        ``"shapley"`` (also called ``"shared-interaction"`` and ``"linear-sum"``) or
        ``"scaled-residual"``, which sum to the total; or ``"banzhaf"``, ``"one-at-a-time"`` or
        ``"leave-one-out"``, which do not. The last two need only n + 1 runs.
    groups
        Group names and their factors. Gives Owen values: still one per factor, summing within
        a group to that group's value in the merged experiment.
    requires
        Factors, and the factors that must be on before each. Only such orders are averaged
        over, and only their runs are needed.
    factors
        The factors' names, where they cannot be told from other coordinates.

    Returns
    -------
    The same type as `runs`, with `factors` in place of the run dimension. Lazy on dask input.

    Raises
    ------
    DesignError
        If runs that the method needs are absent.

    Examples
    --------
    >>> runs = xr.DataArray(
    ...     [[10.0, 11.0], [12.0, 15.0]], coords={"co2": [False, True], "ice": [False, True]}
    ... )
    >>> attribute(runs).values
    array([3., 2.])
    """
    experiment = Experiment(runs, factors)
    design = experiment.design
    chosen = methods.choose(design.names, method, groups, requires)
    families.require(design, chosen.needs, chosen.description, "" if groups or requires else None)
    linear = _applier(experiment, chosen.weights(design))

    def compute(field: xr.Variable) -> Any:
        values = linear(field)
        return cellwise(chosen.finish, values, design.n) if chosen.finish else values

    record = {"shapley_method": method, "shapley_runs": chosen.needs.size}
    record |= metadata.structure(groups=groups, requires=requires)
    variables = _answers(experiment, FACTORS, CONTRIBUTION, compute)
    coords = results.factor_coords(design.names, method in methods.COMPLETE)
    call = f"attribute(method={method!r})"
    return like(runs, results.dataset(experiment.grid, variables, coords, call, record))


def total(runs: Runs, *, factors: Iterable[str] | None = None) -> Runs:
    """The whole change: the run with all factors on, minus the run with all off."""
    experiment = Experiment(runs, factors)
    design = experiment.design
    families.require(design, families.of_sizes(design.n, [0, design.n]), "the total", "")
    linear = _applier(experiment, weights.total(design))
    variables = {}
    for name, field in experiment.fields.items():
        dims = tuple(dim for dim in field.dims if dim != experiment.dim)
        variables[name] = metadata.difference(name, field, "change in", dims, linear(field)[0])
    record = {"shapley_method": "total", "shapley_runs": 2}
    return like(runs, results.dataset(experiment.grid, variables, {}, "total()", record))


def dividends(
    runs: Runs, max_order: int | None = None, *, factors: Iterable[str] | None = None
) -> Runs:
    """Split the change into the part of each factor alone, and of each synergy among them.

    These are Stein and Alpert's factor-separation terms, also called Harsanyi dividends or
    Moebius coefficients. They lie along `coalition` (``"co2"``, ``"co2+ice"``), sorted by the
    coordinate `order`, and all of them together sum to the total.

    Parameters
    ----------
    max_order
        Stop at coalitions of this many factors; no run with more factors on is then needed.
    """
    experiment = Experiment(runs, factors)
    design = experiment.design
    order = dividend_order(design.n, max_order)
    needs = families.up_to(design.n, order)
    otherwise = "pass a smaller max_order, or call .shapley.estimate(dividends=True)"
    families.require(design, needs, f"separation up to order {order}", otherwise)
    butterfly = Butterfly(design, order)

    def compute(field: xr.Variable) -> Any:
        data = field.transpose(experiment.dim, ...).data
        if len(butterfly.runs) < len(data):
            data = data[butterfly.runs]
        return cellwise(butterfly, data, len(butterfly.coalitions))

    variables = _answers(experiment, COALITION, DIVIDEND, compute)
    coords = results.coalition_coords(design.names, butterfly.coalitions, order == design.n)
    record = {"shapley_method": "dividends", "shapley_runs": needs.size}
    call = f"dividends(max_order={max_order})"
    return like(runs, results.dataset(experiment.grid, variables, coords, call, record))


def interactions(runs: Runs, *, factors: Iterable[str] | None = None) -> Runs:
    """The Shapley interaction index of each pair of factors, along `coalition`.

    It is how much more two factors do together than apart, averaged over the other factors'
    settings. A pair's dividend is the same quantity with all the others off.
    """
    experiment = Experiment(runs, factors)
    design = experiment.design
    coords = results.coalition_coords(design.names, weights.pairs(design.n), False)
    otherwise = "call .shapley.estimate(interactions=True) for values with error bars"
    families.require(design, families.up_to(design.n, design.n), "the interaction index", otherwise)
    linear = _applier(experiment, weights.interactions(design))
    variables = _answers(experiment, COALITION, INTERACTION, linear)
    record = {"shapley_method": "interactions", "shapley_runs": len(design)}
    return like(runs, results.dataset(experiment.grid, variables, coords, "interactions()", record))


def missing(
    runs: xr.Dataset | xr.DataArray,
    *,
    requires: Requires | None = None,
    factors: Iterable[str] | None = None,
) -> list[tuple[str, ...]]:
    """The coalitions that have no run, each as the names of the factors that are on.

    With `requires`, only the admissible ones. The list can go straight to `evaluate`.
    """
    design = read_layout(as_dataset(runs), factors).design
    needs = methods.choose(design.names, requires=requires).needs
    families.refuse_if_huge(
        families.count_absent(design, needs),
        "the list of missing runs",
        "Call .shapley.suggest(k) for the k runs that would teach the most.",
    )
    return [members(design.names, row) for row in families.absent(design, needs)]


def merge(runs: Runs, groups: weights.Groups, *, factors: Iterable[str] | None = None) -> Runs:
    """The coarser experiment, in which each group of factors is one factor.

    Keeps the runs in which every group is wholly on or wholly off, in the standard layout.
    A factor in no group stays as it is.
    """
    experiment: Experiment = Experiment(runs, factors)
    active = experiment.design.active
    names, parts = weights.partition(experiment.design.names, groups)
    merged = active[:, parts.argmax(1)]
    keep = np.flatnonzero((merged[:, parts.argmax(0)] == active).all(1))
    if not keep.size:
        raise DesignError("in no run is every group wholly on or wholly off. Run some that are.")
    dim = "run" if experiment.dim == FACTORS else experiment.dim

    def kept(variable: xr.Variable) -> xr.Variable:
        part = variable.isel({experiment.dim: keep})
        dims = [dim if name == experiment.dim else name for name in part.dims]
        return xr.Variable(dims, part.data, part.attrs, part.encoding)

    ds = experiment.grid.assign({name: kept(experiment.raw[name]) for name in experiment.fields})
    ds = ds.assign_coords(
        {
            name: kept(coord)
            for name, coord in experiment.along_runs.items()
            if TAG not in coord.attrs and name not in (FACTORS, *experiment.design.names)
        }
    )
    return like(runs, with_design(ds, dim, names, merged[keep]))
