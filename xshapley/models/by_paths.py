"""Sample along random paths from all-off to all-on: the paper's two estimators."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
import xarray as xr

from xshapley.analysis.uncertainty import History
from xshapley.cf.areas import flat_mean
from xshapley.experiment import results
from xshapley.experiment.building import Answer, Heading, build_result
from xshapley.games.coalitions import Floats
from xshapley.games.errors import DesignError, listing
from xshapley.games.permutations import Draw, Tally
from xshapley.models.ledger import Ledger
from xshapley.models.running import Runner
from xshapley.models.stopping import Stop

# An effect that shows on one path in ten has a 4% chance of hiding from this many.
_LEAST_DRAWS = 30
_MOST_DRAWS_AT_ONCE = 4096  # enough to keep any cluster busy, in a few megabytes
# The history is noted whenever the draws have grown by this share: some 25 points per decade.
_LEAST_GROWTH = 0.1
_GROWTH_PER_FACTOR = 1 / 150


class _Estimates:
    """Each field's running mean over the draws, and that of its mean over the area."""

    def __init__(self, ledger: Ledger) -> None:
        self.ledger, self.n = ledger, len(ledger.names)
        template = ledger.template
        self.fields = [Tally((self.n, field.size)) for field in template.fields]
        self.means = [Tally((self.n,)) if t.mean.shape[1] > 1 else t for t in self.fields]
        self._shares = [template.description.flat_areas(name) for name in template.names]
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
                mean.add(flat_mean(step, shares))

    def note(self, runs: int, paths: int) -> None:
        means = zip(self.ledger.template.names, self.means, strict=True)
        pairs = {name: (tally.mean.ravel(), tally.stderr.ravel()) for name, tally in means}
        self.history.add(pairs, runs=runs, permutations=paths, dof=self.count - 1)

    @property
    def errors(self) -> list[Floats]:
        return [tally.stderr for tally in self.fields]

    def result(self, record: dict[str, Any]) -> xr.Dataset:
        template = self.ledger.template
        fields = dict(zip(template.names, template.fields, strict=True))
        answers = {}
        for (name, field), tally in zip(fields.items(), self.fields, strict=True):
            dims, shape = (results.FACTORS, *field.dims), (self.n, *field.shape)
            value = xr.Variable(dims, tally.mean.reshape(shape).astype(field.dtype))
            stderr = xr.Variable(dims, tally.stderr.reshape(shape).astype(field.dtype))
            answers[name] = Answer(value, stderr, self.count - 1)
        coords = results.factor_coords(self.ledger.names)
        call = f"sample(method={record['shapley_method']!r})"
        record = record | self.history.attribute() | {results.VARIABILITY: results.NO_REPLICATES}
        heading = Heading(results.CONTRIBUTION, coords, call, record)
        return build_result(template.grid, fields, answers, heading)


def _coalitions(draw: Draw) -> list[int]:
    return [mask for _, masks in draw for mask in masks]


def _affordable(
    draws: Iterator[Draw], budget: int | None, everything: int
) -> Iterator[tuple[Draw, int]]:
    """Each draw, with the distinct runs up to it, until the next would pass the budget."""
    seen: set[int] = set()
    for draw in draws:
        new = set(_coalitions(draw)) - seen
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
    """`paths` are in each draw. None, if all `everything` coalitions have been tried by the end."""
    if stop.permutations is not None:
        # Then it is the mean over so many paths that was asked for, even once every run is known.
        draws, everything = islice(draws, stop.permutations // paths), -1
    affordable = _affordable(draws, stop.budget, everything)
    estimates: _Estimates | None = None
    # Steps get sparser as they go, and with many factors, so that the history stays small.
    growth = 1 + max(_LEAST_GROWTH, len(runner.ledger.names) * _GROWTH_PER_FACTOR)
    size = _MOST_DRAWS_AT_ONCE if stop.tolerance is None else _LEAST_DRAWS
    noted = 0
    while batch := list(islice(affordable, size)):
        runner.run(mask for draw, _ in batch for mask in _coalitions(draw))
        if len(runner.tried) == everything:
            return None
        estimates = estimates or _Estimates(runner.ledger)
        for draw, runs in batch:
            if runner.failed and not runner.failed.keys().isdisjoint(_coalitions(draw)):
                continue  # with a step missing, its differences would not sum to the total
            estimates.add(draw)
            if estimates.count >= noted * growth:
                noted = estimates.count
                estimates.note(runs, paths * noted)
        if stop.tolerance is not None and estimates.count >= _LEAST_DRAWS:
            # Judge by the upper end of what the error may be, not by a lucky estimate of it.
            margin = 1 + 1 / estimates.count**0.5
            if stop.accurate(runner.ledger.template.names, [e * margin for e in estimates.errors]):
                break
            size = min(estimates.count // 4, _MOST_DRAWS_AT_ONCE)
    assert estimates is not None
    if not estimates.count:
        raise DesignError(
            "every path passes through a run that failed: "
            f"{listing(map(runner.ledger.label, runner.failed))}. "
            'Use method="surrogate", which needs no whole paths.'
        )
    if noted < estimates.count:
        estimates.note(len(runner.tried), paths * estimates.count)
    stop.warn_if_inaccurate(runner.ledger.template.names, estimates.errors)
    counts = {"shapley_runs": len(runner.used), "shapley_permutations": paths * estimates.count}
    return estimates.result(record | counts)
