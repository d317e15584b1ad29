"""Which design the runs are, and what can be asked of it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping

import xarray as xr

from xshapley.experiment.separating import each_design
from xshapley.games import designs, families, methods
from xshapley.games.coalitions import Design, label
from xshapley.games.errors import DesignError, count_text, counted, listing


class Text(str):
    """Text that a notebook shows as it is, without quotes and escapes."""

    def __repr__(self) -> str:
        return str(self)


def _with_error_bars(design: Design, kind: designs.Kind, has_members: bool) -> Iterator[str]:
    if kind.options is None or kind.call.startswith("estimate"):
        return
    arguments = [f"{key}={value!r}".replace("'", '"') for key, value in kind.options.items()]
    if has_members:
        arguments.insert(0, '"member"')
    if has_members or design.has_repeats:
        yield f"With error bars: .shapley.estimate({', '.join(arguments)})"
    else:
        from_years = ", ".join(['"time"', *arguments])
        yield f"With error bars, if the runs have years: .shapley.estimate({from_years})"


def _recognised(design: Design, has_members: bool) -> Iterator[str]:
    kind = designs.recognise(design)
    yield f"Design: {kind.name}"
    if kind.call:
        yield f"Call: .shapley.{kind.call}, for {kind.gives}"
        yield from _with_error_bars(design, kind, has_members)
        for part in kind.parts:
            yield f"Exactly, from {part.name} among them: .shapley.{part.call}"
    else:
        yield "No call suits it yet: .shapley.missing() lists the runs that it lacks"


def _advice(each: Mapping[str, Design], has_members: bool = False) -> Iterator[str]:
    """Once for all the models of which it is true. `has_members`: along a dimension."""
    alike: dict[tuple[str, ...], list[str]] = {}
    for model, design in each.items():
        alike.setdefault(tuple(_recognised(design, has_members)), []).append(model)
    for lines, models in alike.items():
        if models != [""]:
            yield f"For {listing(models, most=16)}:"
            lines = tuple(f"  {line}" for line in lines)
        yield from lines


def design(runs: xr.Dataset | xr.DataArray, *, factors: Iterable[str] | None = None) -> str:
    """Say which design these runs are, and the call that suits it. Reads no field.

    Examples
    --------
    >>> on = {"co2": ("run", [False, True, True]), "ice": ("run", [False, False, True])}
    >>> design(xr.DataArray([10.0, 12.0, 15.0], on, dims="run"))
    Design: a chain (co2, ice)
    Call: .shapley.attribute("sequential"), for each step's effect
    With error bars, if the runs have years: .shapley.estimate("time", method="sequential")
    """
    return Text("\n".join(_advice(each_design(runs, factors), "member" in runs.dims)))


def suited(runs: xr.Dataset | xr.DataArray) -> tuple[str, Mapping[str, object]]:
    """The design's name, and the keywords of `estimate` for it. Of models, the commonest design."""
    kinds = [designs.recognise(design) for design in each_design(runs).values()]
    commonest = max(kinds, key=kinds.count)
    return commonest.name, commonest.options or {}


def _lacking(design: Design) -> dict[str, int]:
    """How many more runs each method needs, of those that apply to this design at all."""
    lacking = {}
    for name in methods.METHODS:
        try:
            lacking[name] = families.count_absent(design, methods.for_design(design, name).needs)
        except DesignError:
            continue
    if design.requires:
        return lacking | {"estimate": lacking["shapley"]}
    ends = families.of_sizes(design.n, [0, design.n])
    return lacking | {"estimate": families.count_absent(design, ends)}


def _inventory(design: Design) -> Iterator[str]:
    everything = designs.admissible(design)
    yield f"Factors ({design.n}): {listing(design.names, most=40)}"
    yield (
        f"Runs found: {len(design.active)}, of {len(design)} of the "
        f"{counted(everything.size, 'coalition')}"
    )
    names = (label(design.names, row) for row in design.coalitions)
    found = (
        name if count == 1 else f"{name} (x{count})"
        for name, count in zip(names, design.counts, strict=True)
    )
    yield f"  {listing(found, len(design), most=16)}"
    count = families.count_absent(design, everything)
    yield f"Runs missing: {count_text(count)}"
    if count:
        absent = (label(design.names, row) for row in families.absent(design, everything))
        yield f"  {listing(absent, count, most=16)}"
    lacking = _lacking(design)
    yield f"Possible: {', '.join(name for name in lacking if not lacking[name]) or 'nothing yet'}"
    if barred := [f"{name} ({count_text(more)} more)" for name, more in lacking.items() if more]:
        yield f"Need more runs: {', '.join(barred)}"


def design_report(found: Design | Mapping[str, Design]) -> Iterator[str]:
    """What `check` says of one design, or of each model's: the runs, then the call."""
    each = {"": found} if isinstance(found, Design) else found
    for model, design in each.items():
        if model:
            yield f"{model}:"
        yield from (f"  {line}" if model else line for line in _inventory(design))
    yield from _advice(each)
