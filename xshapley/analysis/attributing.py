"""Each factor's part in the change, exactly, from all the runs that the method needs."""

from __future__ import annotations

from collections.abc import Iterable

from xshapley.analysis import questions
from xshapley.experiment.building import Outcome
from xshapley.experiment.experiment import Experiment, Runs, like
from xshapley.experiment.layout import chosen_factors
from xshapley.experiment.separating import result_of
from xshapley.games.coalitions import Requires
from xshapley.games.grouping import Groups


def attribute(
    runs: Runs,
    method: str = "shapley",
    *,
    groups: Groups | None = None,
    requires: Requires | None = None,
    residual: bool = False,
    total: bool = False,
    relative: bool = False,
    factors: Iterable[str] | None = None,
) -> Runs:
    """Say how much of the change each factor made, in every cell.

    Parameters
    ----------
    runs
        Model output, with coordinates that say which factors are on in each run.
    method
        ``"shapley"`` (also called ``"shared-interaction"`` and ``"linear-sum"``) or
        ``"scaled-residual"``, which sum to the total; ``"sequential"``, the steps of the one
        chain that the runs make, which do too; or ``"banzhaf"``, ``"one-at-a-time"`` or
        ``"leave-one-out"``, which do not. The last two need only n + 1 runs, as a chain does.
    groups
        Group names and their factors. Gives Owen values: still one per factor, summing within
        a group to that group's value in the merged experiment.
    requires
        Factors, and the factors that must be on before each. Only such orders are averaged
        over, and only their runs are needed. Steps between settings need not be named here.
    residual
        Add an entry `residual` along `factors`: what the values leave of the total.
    total
        Add a last entry, `total`: all-on minus all-off.
    relative
        In percent of the all-off run, and missing where that is zero. Take any means of the runs
        first: a mean of percentages is not the percentage of the mean.
    factors
        The factors' names, where they cannot be told from other coordinates.

    Returns
    -------
    The same type as `runs`, with `factors` in place of the run dimension. Lazy on dask input.

    Raises
    ------
    DesignError
        If runs that the method needs are absent. It names the call that suits these runs.

    Examples
    --------
    >>> import xarray as xr
    >>> runs = xr.DataArray(
    ...     [[10.0, 11.0], [12.0, 15.0]], coords={"co2": [False, True], "ice": [False, True]}
    ... )
    >>> attribute(runs).values
    array([3., 2.])
    """
    switches = {"residual": residual, "total": total, "relative": relative}
    questions.refuse_unless_boolean(**switches)
    call = questions.call_text("attribute", "method", method, **switches)
    names = chosen_factors(factors)

    def solve(own: Runs) -> Outcome:
        experiment = Experiment(own, names)
        question = questions.of_factors(
            experiment.design, method, groups, requires, residual, total
        )
        if relative:
            question = questions.in_percent(question, experiment)
        return question.answer(experiment, call)

    return like(runs, result_of(runs, solve))
