"""Say how much of the change in a climate model's output each factor made.

Importing this adds ``.shapley`` to xarray's Dataset and DataArray. The names below are the whole
public interface; the subpackages, `datasets` apart, are private.
"""

import gc as _gc

# Loading makes many objects and no garbage. Searching them for it adds a fifth to the time.
_was_collecting = _gc.isenabled()
_gc.disable()
try:
    from xshapley import accessor as _accessor  # noqa: F401
    from xshapley import datasets
    from xshapley.analysis.area_means import area_mean
    from xshapley.analysis.attributing import attribute
    from xshapley.analysis.designs import design
    from xshapley.analysis.estimating import estimate
    from xshapley.analysis.merging import merge
    from xshapley.analysis.missing import missing
    from xshapley.analysis.planning import plan, suggest
    from xshapley.analysis.synergies import dividends, interactions
    from xshapley.analysis.tables import table
    from xshapley.analysis.totals import total
    from xshapley.analysis.uncertainty import confidence_interval, convergence, significant
    from xshapley.analysis.wind import along_total
    from xshapley.games.errors import DesignError, MismatchError
    from xshapley.games.permutations import permutations_needed
    from xshapley.models.programs import command
    from xshapley.models.sampling import evaluate, sample
    from xshapley.plot import plot
    from xshapley.reading.opening import open_runs
    from xshapley.report import report
    from xshapley.version import __version__ as __version__
    from xshapley.writing.write import write
finally:
    if _was_collecting:
        _gc.enable()

__all__ = [
    "DesignError",
    "MismatchError",
    "along_total",
    "area_mean",
    "attribute",
    "command",
    "confidence_interval",
    "convergence",
    "datasets",
    "design",
    "dividends",
    "estimate",
    "evaluate",
    "interactions",
    "merge",
    "missing",
    "open_runs",
    "permutations_needed",
    "plan",
    "plot",
    "report",
    "sample",
    "significant",
    "suggest",
    "table",
    "total",
    "write",
]
