"""By simulation: how often intervals for internal variability cover the truth."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
from scipy.signal import lfilter

import xshapley

SPIN_UP = 20


def weather(rng: np.random.Generator, shape: tuple[int, ...], rho: float = 0) -> np.ndarray:
    """Noise of unit variance: an autoregression along the last axis but one."""
    *front, steps, cells = shape
    shocks = rng.normal(0, np.sqrt(1 - rho**2), (*front, steps + SPIN_UP, cells))
    return lfilter([1], [1, -rho], shocks, axis=-2)[..., SPIN_UP:, :]


def simulate(
    n: int, dim: str, length: int, cells: int, rho: float = 0, budget: int | None = None
) -> tuple[xr.Dataset, np.ndarray]:
    """An estimate from a curved response plus unit noise, and the values without the noise."""
    rng = np.random.default_rng([n, length])
    factors = [f"f{i}" for i in range(n)]
    response = xshapley.evaluate(lambda on: np.sqrt(sum(3 + int(f[1:]) for f in on)), factors)
    truth = xshapley.attribute(response)["value"].values[:, None]
    if budget:
        planned = xshapley.plan(factors, budget).to_numpy() @ 2 ** np.arange(n)
        response = response.isel(run=planned)
    shape = (response.sizes["run"], length, cells)
    noise = xr.DataArray(weather(rng, shape, rho), dims=["run", dim, "cell"])
    return xshapley.estimate(response.assign(value=response["value"] + noise), dim), truth


def coverage(est: xr.Dataset, truth: np.ndarray) -> float:
    lower, upper = xshapley.confidence_interval(est)["value"].transpose("bound", ...).values
    return float(np.mean((lower <= truth) & (truth <= upper)))


def false_alarms(dim: str, length: int, fields: int, rho: float = 0) -> float:
    """The share of fields of 100 cells in which pure noise shows anything significant."""
    off_on = {"a": [False, True], "b": [False, True]}
    rng = np.random.default_rng([2, length])
    noise = weather(rng, (2, 2, length, 100 * fields), rho)
    est = xshapley.estimate(xr.DataArray(noise, off_on, dims=["a", "b", dim, "cell"]), dim)
    maps = est.coarsen(cell=100).construct(cell=("field", "point"), keep_attrs=True)
    return float(xshapley.significant(maps, dims=["point"])["value"].any("point").mean())


FACTORS = ["a", "b", "c"]
SINGLES_AND_ALL = ["", "a", "b", "c", "abc"]
FACTORIAL = [*SINGLES_AND_ALL, "ab", "ac", "bc"]
YEARS = 20


@dataclass(frozen=True)
class Case:
    """An experiment, and the keywords of `estimate` for it. The weather has unit variance.

    `offset` is the spread of what a replicate has in all runs alike; `slow`, that of what a member
    has in all its years. With `years`, the replicates are years, or members of so many years.
    """

    coalitions: list[str]
    options: dict[str, Any] = field(default_factory=dict)
    replicates: str | tuple[str, str] = "member"
    offset: float = 0
    slow: float = 0
    rho: float = 0
    paired: bool = False

    def entries(self, count: int, cells: int) -> np.ndarray:
        """The coverage of each entry along `factors`, with so many replicates."""
        on = np.array([[name in coalition for name in FACTORS] for coalition in self.coalitions])
        forcing = on @ [9.0, -5.0, 3.0]
        coords = {name: ("run", column) for name, column in zip(FACTORS, on.T, strict=True)}
        response = xr.DataArray(20 + forcing + 0.03 * forcing**2, coords, dims="run")
        truth = xshapley.attribute(response, **self.options).values[:, None]

        sizes = {"member": (count, 1), "time": (1, count)}.get(self.replicates, (count, YEARS))
        rng = np.random.default_rng(count)
        noise = weather(rng, (len(on), *sizes, cells), self.rho)
        noise += rng.normal(0, self.slow, (len(on), sizes[0], 1, cells))
        noise += rng.normal(0, self.offset, (*sizes, cells))
        runs = response + xr.DataArray(noise, dims=["run", "member", "time", "cell"]).squeeze()
        est = xshapley.estimate(runs, self.replicates, paired=self.paired, **self.options)
        lower, upper = xshapley.confidence_interval(est)["value"].transpose("bound", ...).values
        return np.mean((lower <= truth) & (truth <= upper), axis=1)


SINGLES = {"method": "one-at-a-time", "residual": True, "total": True}
BOTH = ("member", "time")
CASES = {
    "Singles, residual and total": Case(SINGLES_AND_ALL, SINGLES),
    "All but one, and residual": Case(
        ["", "ab", "ac", "bc", "abc"], {"method": "leave-one-out", "residual": True}
    ),
    "A chain": Case(["", "b", "ab", "abc"], {"method": "sequential"}),
    "Steps": Case(FACTORIAL, {"requires": {"b": ["a"]}}),
    "Groups with `requires`": Case(
        FACTORIAL, {"groups": {"ab": ["a", "b"]}, "requires": {"b": ["a"]}}
    ),
    "Banzhaf": Case(FACTORIAL, {"method": "banzhaf"}),
    "Scaled residual": Case(FACTORIAL, {"method": "scaled-residual"}),
    "Percent": Case(FACTORIAL, {"relative": True, "total": True}),
    "Percent, from years": Case(FACTORIAL, {"relative": True}, "time", rho=0.3),
    "Paired members": Case(SINGLES_AND_ALL, SINGLES, offset=10, paired=True),
    "Paired members, percent": Case(FACTORIAL, {"relative": True}, offset=2, paired=True),
    "Paired members, scaled residual": Case(
        FACTORIAL, {"method": "scaled-residual"}, offset=10, paired=True
    ),
    "Paired years": Case(SINGLES_AND_ALL, SINGLES, "time", offset=10, paired=True),
    "Paired years, AR(1) at 0.3": Case(FACTORIAL, {}, "time", offset=10, rho=0.3, paired=True),
    "Members of 20 years, AR(1) at 0.5": Case(SINGLES_AND_ALL, SINGLES, BOTH, rho=0.5),
    "The same, with slow variability": Case(SINGLES_AND_ALL, SINGLES, BOTH, slow=0.5, rho=0.5),
    "The same, paired": Case(FACTORIAL, {}, BOTH, offset=10, slow=0.5, rho=0.5, paired=True),
    "Paired, with no slow variability": Case(FACTORIAL, {}, BOTH, offset=10, paired=True),
}


def designs(cells: int = 5000) -> None:
    counts = (5, 10, 30)
    print("\n| Error bar |", " | ".join(f"{count} replicates" for count in counts), "|")
    print("|---|---|---|---|")
    for name, case in CASES.items():
        shares = [case.entries(count, cells) for count in counts]
        spans = [f"{100 * share.min():.1f} to {share.max():.1%}" for share in shares]
        print(f"| {name} |", " | ".join(spans), "|")


def main() -> None:
    warnings.simplefilter("error")
    print("| Replicates | 1 factor | 2 factors | 4 factors | Fields with a false alarm |")
    print("|---|---|---|---|---|")
    for label, dim, length, rho in [
        ("2 members", "member", 2, 0),
        ("3 members", "member", 3, 0),
        ("10 members", "member", 10, 0),
        ("5 independent years", "time", 5, 0),
        ("30 independent years", "time", 30, 0),
        ("30 years, AR(1) at 0.5", "time", 30, 0.5),
    ]:
        shares = [coverage(*simulate(n, dim, length, 20000, rho)) for n in (1, 2, 4)]
        shares.append(false_alarms(dim, length, 1000, rho))
        print(f"| {label} |", " | ".join(f"{share:.1%}" for share in shares), "|")
    incomplete = coverage(*simulate(7, "member", 3, 5000, budget=40))
    print(f"\n40 of the 128 runs of 7 factors, 3 members each: {incomplete:.1%}")
    designs()


if __name__ == "__main__":
    main()
