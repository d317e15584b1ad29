"""Sample along random paths from all-off to all-on: the paper's two estimators."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from itertools import islice
from typing import Any

import numpy as np
import xarray as xr

from xshapley.analysis.uncertainty import History
from xshapley.cf import areas
from xshapley.experiment import metadata, results
from xshapley.games.coalitions import Floats
from xshapley.games.errors import DesignError
from xshapley.games.permutations import Draw, Tally
from xshapley.models.ledger import Ledger
from xshapley.models.running import Runner
from xshapley.models.stopping import Stop

# An effect that shows on one path in ten has a 4% chance of hiding from this many.
_LEAST_DRAWS = 30
_MOST_DRAWS_AT_ONCE = 4096


class _Estimates:
    """Each field's running mean over the draws, and that of its mean over the area."""

    def __init__(self, ledger: Ledger) -> None:
        self.ledger, self.n = ledger, len(ledger.names)
        template = ledger.template
        self.fields = [Tally((self.n, field.size)) for field in template.fields]
        self.means = [Tally((self.n,)) if t.mean.shape[1] > 1 else t for t in self.fields]
        self._shares = [areas.flat_areas(template.run, name) for name in template.names]
        self.history = History(ledger.names)

    @property
    def count(self) -> int:
        return self.fields[0].count

    def add(self, draw: Draw) -> None:
        steps = [np.zeros_like(tally.mean) for tally in self.fields]
        for order, masks in draw:
            before = self.ledger.arrays(masks[0])
            for factor, mask in zip(order.tolist(), masks[1:], strict=True):
                after = self.ledger.arrays(mask)
                for step, new, old in zip(steps, after, before, strict=True):
                    step[factor] += np.subtract(new, old, dtype=float).ravel()
                before = after
        for step, field, mean, shares in zip(
            steps, self.fields, self.means, self._shares, strict=True
        ):
            step /= len(draw)
            field.add(step)
            if mean is not field:
                mean.add(areas.flat_mean(step, shares))

    def note(self, runs: int, paths: int) -> None:
        means = zip(self.ledger.template.names, self.means, strict=True)
        pairs = {name: (tally.mean.ravel(), tally.stderr.ravel()) for name, tally in means}
        self.history.add(pairs, runs=runs, permutations=paths, dof=self.count - 1)

    @property
    def errors(self) -> list[Floats]:
        return [tally.stderr for tally in self.fields]

    def variables(self) -> dict[Hashable, xr.Variable]:
        template = self.ledger.template
        variables: dict[Hashable, xr.Variable] = {}
        results.refuse_clashes(
            [f"{k}{metadata.STDERR}" for k in template.names], template.run.variables
        )
        for name, field, tally in zip(template.names, template.fields, self.fields, strict=True):
            mean, stderr = (
                part.reshape(self.n, *field.shape).astype(field.dtype)
                for part in (tally.mean, tally.stderr)
            )
            dims = (results.FACTORS, *field.dims)
            value = metadata.difference(name, field, results.CONTRIBUTION, dims, mean)
            variables |= metadata.with_error(name, value, stderr, self.count - 1)
        return variables


def _affordable(
    draws: Iterator[Draw], budget: int | None, everything: int
) -> Iterator[tuple[Draw, int]]:
    """Each draw, with the distinct runs up to it, until the next would pass the budget."""
    seen: set[int] = set()
    for draw in draws:
        new = {mask for _, masks in draw for mask in masks} - seen
        if budget is not None and len(seen) + len(new) > budget:
            if not seen:
                raise DesignError(
                    f"a budget of {budget} does not cover the {len(new)} runs of the first "
                    f"{'pair of paths' if draw[1:] else 'path'}. Raise it."
                )
            return
        seen |= new
        yield draw, len(seen)
        if len(seen) == everything:
            return


def sample_paths(
    runner: Runner,
    draws: Iterator[Draw],
    paths: int,
    stop: Stop,
    everything: int,
    record: dict[str, Any],
) -> xr.Dataset | None:
    """`paths` are in each draw. None, if all `everything` coalitions have been run by the end."""
    if stop.permutations is not None:
        # Then it is the mean over so many paths that was asked for, even once every run is known.
        draws, everything = islice(draws, stop.permutations // paths), -1
    affordable = _affordable(draws, stop.budget, everything)
    estimates: _Estimates | None = None
    # Steps get sparser as they go, so that the history stays small.
    growth, next_note = 1 + max(0.1, len(runner.ledger.names) / 150), 1.0
    size = _MOST_DRAWS_AT_ONCE if stop.tolerance is None else _LEAST_DRAWS
    noted = 0
    while batch := list(islice(affordable, size)):
        runner.run(mask for draw, _ in batch for _, masks in draw for mask in masks)
        if len(runner.used) == everything:
            return None
        estimates = estimates or _Estimates(runner.ledger)
        for draw, runs in batch:
            estimates.add(draw)
            if estimates.count >= next_note:
                estimates.note(runs, paths * (noted := estimates.count))
                next_note = noted * growth
        if stop.tolerance is not None:
            # Judge by the upper end of what the error may be, not by a lucky estimate of it.
            margin = 1 + 1 / estimates.count**0.5
            if stop.accurate(runner.ledger.template.names, [e * margin for e in estimates.errors]):
                break
            size = min(estimates.count // 4, _MOST_DRAWS_AT_ONCE)
    assert estimates is not None
    if noted < estimates.count:
        estimates.note(len(runner.used), paths * estimates.count)
    template = runner.ledger.template
    stop.warn_if_inaccurate(template.names, estimates.errors)
    record = record | estimates.history.attribute()
    record |= {"shapley_runs": len(runner.used), "shapley_permutations": paths * estimates.count}
    record[results.VARIABILITY] = results.NO_REPLICATES
    coords = results.factor_coords(runner.ledger.names)
    call = f"sample(method={record['shapley_method']!r})"
    return results.dataset(template.grid, estimates.variables(), coords, call, record)
