"""A paragraph of methods, from what the results record of how they were made."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import xarray as xr

from xshapley.analysis.coverage import AREAS, COVERAGE, UNWEIGHTED
from xshapley.analysis.emulating import SHARE
from xshapley.experiment import results
from xshapley.experiment.metadata import INPUT, STDERR
from xshapley.games.errors import counted
from xshapley.games.methods import SHAPLEY
from xshapley.report.analysing import Analysis

_SHAPLEY_VALUE = (
    "its Shapley value (Shapley 1953): the effect of switching it on, averaged over all orders of "
    "the factors. This equals the linear-sum and shared-interaction factorisations (Lunt et al. "
    "2021; Jansma 2026)"
)
# What each factor is credited with.
_CONTRIBUTIONS = {
    **dict.fromkeys(SHAPLEY, _SHAPLEY_VALUE),
    "surrogate": f"an estimate of {_SHAPLEY_VALUE}",
    "banzhaf": "the plain mean of the differences between the runs with it and without it",
    "scaled-residual": (
        "the mean of the differences between the runs with it and without it, plus a share of what "
        "those means leave of the total (the scaled-residual factorisation; Lunt et al. 2021)"
    ),
    "one-at-a-time": (
        "the run with it alone, less the run with all factors off: its pure contribution (Stein "
        "and Alpert 1993)"
    ),
    "leave-one-out": "the run with all factors on, less the run with all but it",
    "sequential": "the effect of switching it on in its turn, which depends on the order",
}
_INTERACTIONS = (
    "The synergy of two factors is their Shapley interaction index (Grabisch and Roubens 1999): "
    "how much more they do together than apart, averaged over the other factors' settings."
)
_DIVIDENDS = (
    "The change was split into a term for each factor alone and one for each combination of "
    "factors (Stein and Alpert 1993)."
)
# A sentence with more names than this is not read. The design lists them all.
_MOST_NAMES = 16


def in_prose(items: Iterable[object]) -> str:
    """
    >>> in_prose("abc")
    'a, b and c'
    """
    texts = [str(item) for item in items]
    if len(texts) > _MOST_NAMES:
        texts[_MOST_NAMES - 1 :] = [f"{len(texts) - _MOST_NAMES + 1} more"]
    *others, last = texts
    return f"{', '.join(others)} and {last}" if others else last


def _by_model(record: object) -> dict[str, str]:
    """A record under ""; or, where models differ in it, each version under their names."""
    parts = str(record).split(" | ")
    if len(parts) == 1:
        return {"": parts[0]}
    return {models: text for models, _, text in (part.partition(": ") for part in parts)}


def _sentence(models: str, clause: str) -> str:
    return f"In {models}, {clause}." if models else f"{clause[0].upper()}{clause[1:]}."


def _experiment(analysis: Analysis) -> Iterator[str]:
    design, models = analysis.design, [name for name in analysis.designs if name]
    quantity = in_prose(analysis.names)
    if analysis.statistic is not None:
        name = getattr(analysis.statistic, "__name__", "")
        function = f"the function {name}" if name.isidentifier() else "a function"
        quantity += f", computed from each run by {function},"
    yield (
        f"The change in {quantity} was attributed to {counted(design.n, 'factor')} "
        f"({in_prose(design.names)})."
    )
    if pooled := analysis.means.attrs.get("shapley_replicates"):
        yield f"The values are means over {pooled}, each counted once."
    elif models:
        shown = [name for name in models if name in _labels(analysis.means)]
        yield f"{in_prose(shown)} {'were each' if shown[1:] else 'was'} attributed separately."
    if design.control == "zero":
        yield "The values are anomalies, so that with all factors off they are exactly zero."
    if design.control == "mean":
        yield "The run with all factors off is represented by its mean over its whole length."


def _labels(result: xr.Dataset) -> set[str]:
    return {str(label) for index in result.indexes.values() for label in index}


def _time(analysis: Analysis) -> Iterator[str]:
    attrs = analysis.means.attrs
    read = {key.removeprefix(INPUT): text for key, text in attrs.items() if key.startswith(INPUT)}
    if "period" in read:
        season = f", in {read['season']} only" if "season" in read else ""
        yield f"The period is {read['period']}{season}."
    elif analysis.period and not analysis.time_mean:
        yield f"The period is {analysis.period}."
    if "time" in read:
        treatment = "; ".join(read[key] for key in ("time", "weights") if key in read)
        yield f"Time is treated as follows: {treatment}."
    if "baseline" in read:
        yield f"Each run's own mean of {read['baseline']} was subtracted."
    if analysis.time_mean:
        yield f"The table and any maps are of each run's mean over {analysis.time_mean}."


def _space(means: xr.Dataset) -> Iterator[str]:
    if f"{INPUT}regions" not in means.attrs:
        return
    sources = {c.attrs.get(AREAS) for k, c in means.coords.items() if str(k).endswith(COVERAGE)}
    weighting = "weighted by area"
    if UNWEIGHTED in sources:
        weighting = "unweighted where the cells' areas are not known"
    regions = json.loads(means.attrs[f"{INPUT}regions"])
    if "region" in means.coords:
        shown = [name for name in regions if name in means["region"].values]
        where = in_prose(f"{name} ({regions[name]})" for name in shown or regions)
    else:
        where = in_prose(regions.values())
    yield (
        f"For the table, the runs were first averaged over {where}, {weighting}, leaving out any "
        "cell that is missing in some run."
    )


def _contribution(method: str, attrs: Mapping[str, Any]) -> str:
    if method in SHAPLEY and "shapley_groups" in attrs:
        groups = json.loads(attrs["shapley_groups"])
        named = in_prose(f"{name}: {', '.join(members)}" for name, members in groups.items())
        return (
            "its Owen value (Owen 1977): the effect of switching it on, averaged over the orders "
            f"that keep each group together ({named})"
        )
    if method in SHAPLEY and "shapley_requires" in attrs:
        requires = json.loads(attrs["shapley_requires"])
        rules = "; ".join(f"{name} after {in_prose(needs)}" for name, needs in requires.items())
        return (
            "its Shapley value under precedence (Faigle and Kern 1992): the effect of switching it "
            f"on, averaged over the orders that are allowed ({rules})"
        )
    return _CONTRIBUTIONS[method]


def _of_coalitions(result: xr.Dataset) -> str:
    kind = result[results.value_names(result)[0]].attrs["long_name"]
    return _INTERACTIONS if kind.startswith(results.INTERACTION) else _DIVIDENDS


def _attribution(analysis: Analysis) -> Iterator[str]:
    means = analysis.means
    attrs, methods = means.attrs, _by_model(means.attrs["shapley_method"])
    if analysis.is_of_factors:
        for models, method in methods.items():
            yield _sentence(models, f"a factor's contribution is {_contribution(method, attrs)}")
    for models, order in _by_model(attrs[results.ORDER]).items() if results.ORDER in attrs else ():
        yield _sentence(models, f"that order is {', then '.join(json.loads(order))}")
    if not analysis.is_of_factors:
        yield _of_coalitions(means)
    most = "up to " if len({len(design) for design in analysis.designs.values()}) > 1 else ""
    combinations = counted(int(attrs["shapley_runs"]), "combination")
    yield f"This uses {most}{combinations} of factors."
    if "surrogate" in methods.values():
        yield "A Gaussian process fitted to them stands in for the combinations that were not run."
        if any(means[name].attrs.get(SHARE) for name in analysis.names):
            yield "The missing runs were emulated before the function was applied to them."
    if results.RESIDUAL in results.entry_kinds(means[results.answer_dimension(means)]):
        yield (
            "The residual is what the contributions leave of the total: their interactions, and "
            "anything else by which the run with all factors on differs."
        )
    if results.is_relative(means[analysis.names[0]]):
        yield "Values are in percent of the run with all factors off."
    if analysis.synergies is not None:
        yield _of_coalitions(analysis.synergies)


def _errors(analysis: Analysis) -> Iterator[str]:
    attrs = analysis.means.attrs
    if f"{analysis.names[0]}{STDERR}" not in analysis.means:
        yield "No replicates were used, so there are no error bars for internal variability."
        return
    is_estimated = "surrogate" in attrs["shapley_method"]
    for models, text in _by_model(attrs[results.VARIABILITY]).items():
        if text != results.NO_REPLICATES:
            source = text.removeprefix("included, ")
            also = "the uncertainty of the missing runs, and " if is_estimated else ""
            yield _sentence(models, f"standard errors include {also}internal variability, {source}")
        elif is_estimated:
            clause = "standard errors include only the uncertainty of the missing runs"
            yield _sentence(models, f"{clause}, and leave out internal variability")
        else:
            yield _sentence(models, "there are no replicates, and so no error bars")


def paragraph(analysis: Analysis, maps_are_tested: bool, version: str) -> str:
    sentences = [
        *_experiment(analysis),
        *_time(analysis),
        *_space(analysis.means),
        *_attribution(analysis),
        *_errors(analysis),
    ]
    if maps_are_tested:
        sentences.append(
            "In the maps, each cell was tested by Student's t, at a false discovery rate of 5% "
            "over each panel (Benjamini and Hochberg 1995; Wilks 2016)."
        )
    return " ".join([*sentences, f"The analysis was made with xshapley {version}."])
