"""By simulation: how often intervals for internal variability cover the truth."""

from __future__ import annotations

import warnings

import numpy as np
import xarray as xr
from scipy.signal import lfilter

import xshapley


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
    shocks = rng.normal(0, np.sqrt(1 - rho**2), (response.sizes["run"], length + 20, cells))
    noise = xr.DataArray(lfilter([1], [1, -rho], shocks, axis=1)[:, 20:], dims=["run", dim, "cell"])
    return xshapley.estimate(response.assign(value=response["value"] + noise), dim), truth


def coverage(est: xr.Dataset, truth: np.ndarray) -> float:
    lower, upper = xshapley.confidence_interval(est)["value"].transpose("bound", ...).values
    return float(np.mean((lower <= truth) & (truth <= upper)))


def false_alarms(dim: str, length: int, fields: int, rho: float = 0) -> float:
    """The share of fields of 100 cells in which pure noise shows anything significant."""
    est, truth = simulate(2, dim, length, 100 * fields, rho)
    est["value"] -= truth
    maps = est.coarsen(cell=100).construct(cell=("field", "point"), keep_attrs=True)
    return float(xshapley.significant(maps, dims=["point"])["value"].any("point").mean())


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


if __name__ == "__main__":
    main()
