"""What factors do together, beyond what they do apart: dividends and interaction indices."""

from __future__ import annotations

from collections.abc import Iterable

import xarray as xr

from xshapley.analysis import questions
from xshapley.experiment import results
from xshapley.experiment.applying import cellwise, in_place_of
from xshapley.experiment.building import Answer, Heading, Outcome
from xshapley.experiment.experiment import Experiment, Runs, like
from xshapley.experiment.layout import chosen_factors
from xshapley.experiment.separating import result_of
from xshapley.games import designs, families
from xshapley.games.moebius import Butterfly


def _by_butterfly(experiment: Experiment, max_order: int | None, call: str) -> Outcome:
    """As weights, all dividends would take 4^n products; this takes n 2^n differences."""
    design = experiment.design
    order = questions.dividend_order(design, max_order)
    needs = families.up_to(design.n, order)
    designs.require(design, needs, f"separation up to order {order}", questions.FEWER_DIVIDENDS)
    used = experiment.within(needs)
    butterfly = Butterfly(used.design)
    answers = {}
    for name, field in used.fields.items():
        runs = field.transpose(experiment.dim, ...).data
        values = cellwise(butterfly, runs, len(butterfly.coalitions))
        placed = in_place_of(experiment.dim, results.COALITION, field.dims, values)
        answers[name] = Answer(xr.Variable(*placed))
    coords = results.coalition_coords(design.names, butterfly.coalitions, order == design.n)
    record = {"shapley_method": "dividends", "shapley_runs": needs.size}
    heading = Heading(results.DIVIDEND, coords, call, record)
    return Outcome(experiment.grid, experiment.fields, answers, heading)


def dividends(
    runs: Runs, max_order: int | None = None, *, factors: Iterable[str] | None = None
) -> Runs:
    """Split the change into the part of each factor alone, and of each synergy among them.

    These are Stein and Alpert's factor-separation terms, also called Harsanyi dividends or
    Moebius coefficients. They lie along `coalition` (``"co2"``, ``"co2+ice"``), sorted by the
    coordinate `order`, and all of them together sum to the total. With steps between settings,
    only the coalitions that can be run have one.

    Parameters
    ----------
    max_order
        Stop at coalitions of this many factors; no run with more factors on is then needed.
    """
    names, call = chosen_factors(factors), f"dividends(max_order={max_order})"

    def solve(own: Runs) -> Outcome:
        experiment = Experiment(own, names)
        if experiment.design.requires:
            return questions.of_dividends(experiment.design, max_order).answer(experiment, call)
        return _by_butterfly(experiment, max_order, call)

    return like(runs, result_of(runs, solve))


def interactions(runs: Runs, *, factors: Iterable[str] | None = None) -> Runs:
    """The Shapley interaction index of each pair of factors, along `coalition`.

    It is how much more two factors do together than apart, averaged over the other factors'
    settings. A pair's dividend is the same quantity with all the others off.
    """
    names = chosen_factors(factors)

    def solve(own: Runs) -> Outcome:
        experiment = Experiment(own, names)
        return questions.of_interactions(experiment.design).answer(experiment, "interactions()")

    return like(runs, result_of(runs, solve))
