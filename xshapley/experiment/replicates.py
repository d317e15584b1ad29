"""What counts as a repeat of a run: a member, a year, or a run of the same coalition."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

import xarray as xr

from xshapley.cf.timeline import Timeline
from xshapley.experiment.experiment import Experiment
from xshapley.games.errors import DesignError, listing, warn
from xshapley.games.methods import METHODS

# One name, or a dimension of members and one of years.
Request = Hashable | Sequence[Hashable] | None

# Steps shorter than this many days are parts of a year.
_NEARLY_A_YEAR = 300


@dataclass(frozen=True)
class Replicates:
    """The dimensions of `members` and of `years`, if any, besides runs that repeat a coalition.

    With `both`, the spread between members counts beside that between years. `paired` is whether
    the replicates are matched across runs, or None if the user did not say.
    """

    members: Hashable | None = None
    years: Hashable | None = None
    description: str = ""
    both: bool = False
    paired: bool | None = None

    @property
    def dims(self) -> list[Hashable]:
        return [dim for dim in (self.members, self.years) if dim]

    @property
    def serial(self) -> bool:
        return bool(self.years)

    def arrange(self, field: xr.Variable, run: Hashable) -> Any:
        """The field's data as (runs, members, years, ...)."""
        data = field.transpose(run, *self.dims, ...).data
        if self.members is None:
            data = data[:, None]
        return data[:, :, None] if self.years is None else data


def requested(request: Request) -> list[Hashable]:
    if request is None:
        return []
    return list(dict.fromkeys(request)) if isinstance(request, tuple | list) else [request]


def cell_dims(experiment: Experiment) -> dict[Hashable, int]:
    """The fields' dimensions beside the runs, with their lengths."""
    sizes = {dim: n for field in experiment.fields.values() for dim, n in field.sizes.items()}
    del sizes[experiment.dim]
    return sizes


def members_and_years(
    experiment: Experiment, request: Request
) -> tuple[Hashable | None, Hashable | None]:
    """Of the names asked for, the one that means members, and the dimension of years."""
    time = experiment.description.time_dim
    dims = cell_dims(experiment)
    names = [time if n == "time" and n not in dims and time else n for n in requested(request)]
    years = [name for name in names if name in (time, "time", "year") and name in dims]
    members = [name for name in names if name not in years]
    if len(members) > 1 or len(years) > 1:
        raise DesignError(
            f"replicates={request!r}, but two names must be one of members and one of years, as "
            'in ("member", "time"). Take the mean over the others first. '
            f"The dimensions are: {listing(dims) or 'none'}."
        )
    return next(iter(members), None), next(iter(years), None)


def _warn_of_seasons(time: Timeline | None) -> None:
    if time is not None and time.step_days is not None:
        span = time.step_days * (len(time) - 1)
        if time.step_days < _NEARLY_A_YEAR < span:
            warn(
                "the time steps are shorter than a year, so any seasonal cycle is counted as "
                'noise. Open the runs with time="yearly", or take annual means.'
            )


def _pooling(experiment: Experiment, dim: Hashable | None) -> str:
    design = experiment.design
    lone = (design.counts == 1) & design.has_weather
    pooled = "one variance is pooled over the coalitions, since only some have members"
    separate = "each coalition has its own variance"
    if dim is None:
        return pooled if lone.any() else separate
    for field in experiment.fields.values():
        if field.chunks is not None:
            return f"{separate}, but it is pooled in any cell where a coalition has one member"
        present = field.notnull().sum(dim).transpose(experiment.dim, ...).values
        if (present[lone[design.coalition_of_run]] == 1).any():
            return pooled
    return separate


def _in_words(
    experiment: Experiment,
    members: Hashable | None,
    years: Hashable | None,
    both: bool,
    paired: bool,
) -> str:
    sources = []
    if both or years is None:
        sources.append("repeated runs" if members is None else f"the spread along {members}")
    if years is not None:
        sources.append(f"the steps of {years}, allowing for their autocorrelation")
    clauses = [f"from {' and '.join(sources)}"]
    if paired:
        clauses.append("the replicates are paired across runs")
    elif years is None:
        clauses.append(_pooling(experiment, members))
    if years is not None and experiment.design.baseline_years:
        clauses.append("the baseline period is taken to be as variable, and independent")
    if experiment.design.noiseless.any():
        clauses.append("the control is taken as exact")
    return "; ".join(clauses)


def _refuse_unusable(experiment: Experiment, dim: Hashable, least: int) -> None:
    if lacking := [name for name, field in experiment.fields.items() if dim not in field.dims]:
        raise DesignError(
            f"{listing(lacking)} has no dimension {dim!r}. Drop it, or treat it apart."
        )
    if (length := cell_dims(experiment)[dim]) < least:
        raise DesignError(
            f"{dim!r} has length {length}, too few for a spread: it takes 2 members or 3 years."
        )


def _refuse_unknown(experiment: Experiment, members: Hashable) -> NoReturn:
    if members in METHODS:
        raise DesignError(f"the first argument is replicates. Write method={members!r}.")
    if members in ("time", "year"):
        raise DesignError(
            f"replicates={members!r}, but the runs have no years. Open them with "
            'time="yearly", and take no mean over time.'
        )
    repeats = "" if experiment.design.has_repeats else " and no coalition was run twice"
    raise DesignError(
        f"replicates={members!r}, but there is no such dimension{repeats}. "
        f"The dimensions are: {listing(cell_dims(experiment)) or 'none'}."
    )


def find_replicates(
    experiment: Experiment, request: Request, paired: bool | None = None, optional: bool = False
) -> Replicates | None:
    """The replicates asked for, and any repeated runs. `optional` members may be lacking."""
    members, years = members_and_years(experiment, request)
    repeated = experiment.design.has_repeats
    both = members is not None and years is not None
    if members is not None and members not in cell_dims(experiment):
        along_runs = members in ("member", experiment.dim, *experiment.along_runs)
        if not (along_runs and (repeated or optional)):
            _refuse_unknown(experiment, members)
        members, both = None, both and repeated
    if members is None and years is None and not repeated:
        return None
    if members is not None:
        one_will_do = both or (repeated and not paired)
        _refuse_unusable(experiment, members, 1 if one_will_do else 2)
    if years is not None:
        _refuse_unusable(experiment, years, 3)
        if years == experiment.description.time_dim:
            _warn_of_seasons(experiment.description.time)
    description = _in_words(experiment, members, years, both, bool(paired))
    return Replicates(members, years, description, both, paired)
