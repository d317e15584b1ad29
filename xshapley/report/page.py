"""Put the parts of a report into its template."""

from __future__ import annotations

import json
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from importlib.metadata import version

import jinja2

from xshapley.analysis.designs import suited
from xshapley.experiment import results
from xshapley.experiment.metadata import long_name
from xshapley.games import designs, families
from xshapley.games.coalitions import label
from xshapley.games.errors import count_text, counted, listing
from xshapley.reading.conclusions import conclusions
from xshapley.report import figures, methods, references, tables
from xshapley.report.analysing import Analysis
from xshapley.report.cautions import Cautions
from xshapley.report.reproducing import Recipe
from xshapley.version import __version__

# Each takes about half a megabyte, and a page must pass through email.
_MOST_VARIABLES_DRAWN = 12
_LIBRARIES = ("xarray", "numpy", "scipy")


@dataclass(frozen=True)
class _Tab:
    """One position of a switch between variables."""

    name: str
    heading: str
    pictures: list[figures.Picture]


def _quantity(analysis: Analysis, name: Hashable) -> str:
    return long_name(name, analysis.runs[name].attrs) if name in analysis.runs else str(name)


def _tabs(
    analysis: Analysis, draw: Callable[[Analysis, Hashable], list[figures.Picture]]
) -> list[_Tab]:
    tabs = [
        _Tab(str(name), _quantity(analysis, name), draw(analysis, name))
        for name in analysis.names[:_MOST_VARIABLES_DRAWN]
    ]
    return [tab for tab in tabs if tab.pictures]


def _design_in_words(analysis: Analysis) -> Iterator[str]:
    design = analysis.design
    runs = sum(len(own.active) - (own.control == "zero") for own in analysis.designs.values())
    possible = designs.admissible(design)
    yield f"The design is {suited(analysis.runs)[0]}: {counted(runs, 'run')} in all."
    if count := families.count_absent(design, possible):
        absent = (label(design.names, row) for row in families.absent(design, possible))
        yield (
            f"Of {count_text(possible.size)} combinations, these have no run: "
            f"{listing(absent, count)}."
        )


def _of_absent_runs(analysis: Analysis) -> Iterator[str]:
    """What the runs record of those that should have been among them."""
    runs = analysis.runs
    factors = runs.variables.get(results.FACTORS)
    records = {
        "failed, which may bias the answer beyond its error bars": runs.attrs.get("shapley_failed"),
        "were still to come": factors is not None and factors.attrs.get("shapley_queued"),
    }
    for fate, record in records.items():
        if record:
            names = ("+".join(on) or "all-off" for on in json.loads(record))
            yield f"These runs {fate}: {listing(names)}."


def render(analysis: Analysis, title: str | None, recipe: Recipe, cautions: Cautions) -> str:
    names, attrs, synergies = analysis.names, analysis.runs.attrs, analysis.synergies
    with cautions.noting():
        table = tables.result_table(analysis.means, names)
        synergy_table = None if synergies is None else tables.result_table(synergies, names)
        tabs = _tabs(analysis, figures.of_variable)
        synergy_tabs = _tabs(analysis, figures.of_synergies)
    is_tested = any(picture.is_tested for tab in tabs for picture in tab.pictures)
    paragraph = methods.paragraph(analysis, is_tested, __version__)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("xshapley.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["in_prose"] = methods.in_prose
    return environment.get_template("report.html").render(
        title=title or attrs.get("title"),
        about=[str(attrs[key]) for key in ("source", "comment") if attrs.get(key)],
        factors=analysis.design.names,
        quantities={str(name): _quantity(analysis, name) for name in names},
        is_of_factors=analysis.is_of_factors,
        has_steps=bool(analysis.design.requires),
        are_anomalies=analysis.design.control == "zero",
        has_maps=analysis.maps is not None,
        cautions=[*_of_absent_runs(analysis), *cautions.texts],
        table=table,
        tabs=tabs,
        not_drawn=names[_MOST_VARIABLES_DRAWN:],
        synergy_table=synergy_table,
        synergy_tabs=synergy_tabs,
        design_in_words=" ".join(_design_in_words(analysis)),
        grid=tables.design_grid(analysis.design, analysis.designs),
        conclusions=[line.partition(": ")[::2] for line in conclusions(analysis.runs)],
        methods=paragraph,
        references=references.cited_in(paragraph),
        recipe=recipe,
        version=__version__,
        libraries=[f"{name} {version(name)}" for name in _LIBRARIES],
    )
