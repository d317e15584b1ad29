"""By simulation: how often intervals for internal variability cover the truth."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
from scipy.signal import lfilter

import xshapley
from xshapley.experiment.layout import with_design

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
    has in all its years. `opened` is what the runs remember from `open_runs`. With `uneven`, the
    later runs have more members than the first.
    """

    coalitions: list[str]
    options: dict[str, Any] = field(default_factory=dict)
    replicates: str | tuple[str, str] = "member"
    offset: float = 0
    slow: float = 0
    rho: float = 0
    paired: bool = False
    uneven: bool = False
    opened: dict[str, Any] = field(default_factory=dict)

    def _noise(self, count: int, cells: int) -> np.ndarray:
        """As (runs, members, years, cells)."""
        runs = len(self.coalitions)
        members, years = {"member": (count, 1), "time": (1, count)}.get(
            self.replicates, (count, YEARS)
        )
        most = members + 2 * (runs - 1) * self.uneven
        rng = np.random.default_rng(count)
        noise = weather(rng, (runs, most, years, cells), self.rho)
        noise += rng.normal(0, self.slow, (runs, most, 1, cells))
        noise += rng.normal(0, self.offset, (most, years, cells))
        for run in range(runs):
            noise[run, members + 2 * run :] = np.nan
        if baseline := self.opened.get("baseline_years"):
            noise -= weather(rng, (runs, most, baseline, cells), self.rho).mean(2, keepdims=True)
        if self.opened.get("control"):
            noise[0] = 0
        return noise

    def entries(self, count: int, cells: int) -> np.ndarray:
        """The coverage of each entry along `factors`, with so many replicates."""
        on = np.array([[name in coalition for name in FACTORS] for coalition in self.coalitions])
        forcing = on @ [9.0, -5.0, 3.0]
        response = xr.Dataset({"value": ("run", 20 + forcing + 0.03 * forcing**2)})
        response = with_design(response, "run", tuple(FACTORS), on, **self.opened)
        truth = xshapley.attribute(response, **self.options)["value"].values[:, None]

        noise = xr.DataArray(self._noise(count, cells), dims=["run", "member", "time", "cell"])
        runs = response + noise.squeeze()
        est = xshapley.estimate(runs, self.replicates, paired=self.paired, **self.options)
        lower, upper = xshapley.confidence_interval(est)["value"].transpose("bound", ...).values
        return np.mean((lower <= truth) & (truth <= upper), axis=1)


SINGLES = {"method": "one-at-a-time", "residual": True, "total": True}
BOTH = ("member", "time")
CASES = {
    "Singles, residual and total": Case(SINGLES_AND_ALL, SINGLES),
    "The same, with uneven members": Case(SINGLES_AND_ALL, SINGLES, uneven=True),
    "The same, with an exact control": Case(SINGLES_AND_ALL, SINGLES, opened={"control": "mean"}),
    "The same, from independent years": Case(SINGLES_AND_ALL, SINGLES, "time"),
    "The same, AR(1) at 0.5": Case(SINGLES_AND_ALL, SINGLES, "time", rho=0.5),
    "The same, AR(1) at 0.3, less a baseline of 20 years": Case(
        SINGLES_AND_ALL, SINGLES, "time", rho=0.3, opened={"baseline_years": YEARS}
    ),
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
    "Paired members or models": Case(SINGLES_AND_ALL, SINGLES, offset=10, paired=True),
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


def designs(cells: int = 10000) -> None:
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
