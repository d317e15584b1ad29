"""The exact verbs, under their former address."""

from xshapley.analysis.attributing import attribute
from xshapley.analysis.merging import merge
from xshapley.analysis.missing import missing
from xshapley.analysis.synergies import dividends, interactions
from xshapley.analysis.totals import total

__all__ = ["attribute", "dividends", "interactions", "merge", "missing", "total"]
