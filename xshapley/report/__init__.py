"""One page for co-authors. Jinja2 and matplotlib are imported when the first one is written."""

from __future__ import annotations

import inspect
import os
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import xarray as xr

from xshapley.analysis.estimating import estimate
from xshapley.analysis.regions import Regions
from xshapley.report import reproducing
from xshapley.report.analysing import Analysis
from xshapley.report.cautions import Cautions
from xshapley.writing.atomic import replacing
from xshapley.writing.targets import refuse_target

_SUFFIXES = (".html", ".htm")


def require_libraries() -> None:
    if lacking := [name for name in ("matplotlib", "jinja2") if find_spec(name) is None]:
        raise ImportError(f'a report needs {" and ".join(lacking)}: pip install "xshapley[plot]"')


def check_target(path: Path) -> None:
    """Refuse now what would otherwise fail after the long work."""
    require_libraries()
    refuse_target(path, xr.Dataset())
    if path.suffix.lower() not in _SUFFIXES:
        raise ValueError(f"{path} is no name for a report. End it in .html.")


def write_report(
    runs: xr.Dataset | xr.DataArray,
    path: Path,
    keywords: dict[str, Any],
    recipe: reproducing.Recipe,
    cautions: Cautions,
) -> None:
    """`keywords` are those of `report`. `cautions` may hold some from opening the runs."""
    from xshapley.report.page import render

    keywords = dict(keywords)
    title, regions = keywords.pop("title", None), keywords.pop("regions", None)
    with replacing(path) as scratch:
        scratch.touch()  # If the folder is not writable, that shows before the work.
        with cautions.noting():
            analysis = Analysis(runs, regions, keywords)
        scratch.write_text(render(analysis, title, recipe, cautions), "utf-8", errors="replace")


def report(
    runs: xr.Dataset | xr.DataArray,
    path: str | os.PathLike[str] = "report.html",
    replicates: str | tuple[str, str] | None = None,
    *,
    regions: Regions | None = None,
    title: str | None = None,
    **keywords: Any,
) -> None:
    """Attribute the runs, and write one HTML page that needs no network: whole, or not at all.

    It holds the table, figures, synergies and design; what was read from the files; any warnings;
    a paragraph of methods with its references; and the call that makes it again.

    Parameters
    ----------
    replicates
        As in `estimate`. A time axis that does not serve as replicates is averaged over.
    regions
        As in `area_mean`: the table's columns. By default, the mean over all cells.
    title
        By default the runs' own, or else one made from the factors' names.
    keywords
        Those of `estimate`. With no `method`, the one that suits the design is used, as
        `design` names it. The total is included, unless ``total=False``.
    """
    target = Path(path).expanduser()
    check_target(target)
    known = inspect.signature(estimate).parameters
    if unknown := [keyword for keyword in keywords if keyword not in known]:
        raise TypeError(f"report() takes the keywords of estimate(), and {unknown[0]}= is none.")
    named = {"replicates": replicates, "regions": regions, "title": title, **keywords}
    given = {keyword: value for keyword, value in named.items() if value is not None}
    write_report(runs, target, given, reproducing.in_python(runs, path, given), Cautions())
