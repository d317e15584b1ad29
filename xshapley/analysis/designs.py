"""Which design the runs are, and what can be asked of it."""

from __future__ import annotations

from collections.abc import Iterator

from xshapley.games import families, methods
from xshapley.games.coalitions import Design, label
from xshapley.games.errors import listing


def design_report(design: Design) -> Iterator[str]:
    n = design.n
    yield f"Factors ({n}): {listing(design.names, most=40)}"
    yield f"Runs found: {len(design.active)}, of {len(design)} of the {2**n} coalitions"
    shown = zip(design.coalitions, design.counts, strict=True)
    found = (label(design.names, row) + f" (x{count})" * int(count > 1) for row, count in shown)
    yield f"  {listing(found, len(design), most=16)}"
    absent = (label(design.names, row) for row in families.absent(design, families.up_to(n, n)))
    count = 2**n - len(design)
    yield f"Runs missing: {count}" + (f"\n  {listing(absent, count, most=16)}" if count else "")
    needs = {name: methods.choose(design.names, name).needs for name in methods.METHODS}
    needs["estimate"] = families.of_sizes(n, [0, n])
    lacking = {name: families.count_absent(design, family) for name, family in needs.items()}
    yield f"Possible: {', '.join(name for name in lacking if not lacking[name]) or 'nothing yet'}"
    if barred := [f"{name} ({count} more)" for name, count in lacking.items() if count]:
        yield f"Need more runs: {', '.join(barred)}"
