"""Models that return a state, each with a sharp statistic of it whose Shapley values are known."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import xarray as xr
from games import every_coalition, values_of_table
from games import fair as fair_table

import xshapley


@dataclass(frozen=True)
class StateGame:
    """`play` maps rows of booleans (runs, factors) to states (runs, *dims)."""

    name: str
    n: int
    dims: tuple[str, ...]
    play: Callable[[np.ndarray], np.ndarray]
    of_state: Callable[[xr.DataArray], xr.DataArray]

    @property
    def factors(self) -> list[str]:
        return [f"f{i}" for i in range(self.n)]

    def runs(self, active: np.ndarray) -> xr.Dataset:
        coords = {"factors": self.factors, "active": (("run", "factors"), active)}
        return xr.Dataset({"state": (("run", *self.dims), self.play(active))}, coords)

    def statistic(self, runs: xr.Dataset) -> xr.DataArray:
        return self.of_state(runs["state"]).rename("value")

    @cached_property
    def truth(self) -> np.ndarray:
        table = self.statistic(self.runs(every_coalition(self.n))).transpose("run", ...).values
        return values_of_table(table.reshape(len(table), -1).astype(float))


class _Fair(StateGame):
    """Only the embedded runs can be played, but the statistic of every run is embedded too."""

    @cached_property
    def truth(self) -> np.ndarray:
        return fair_table().truth


@cache
def fair(seed: int) -> StateGame:
    """The paper's game, whatever the seed. It has the runs of any plan of up to 30."""
    runs = xshapley.datasets.fair(series=True)
    series = dict(zip(map(bytes, runs["active"].values), runs["warming"].values, strict=True))

    def play(rows: np.ndarray) -> np.ndarray:
        return np.stack([series[bytes(row)] for row in rows])

    def overshoot(t: xr.DataArray) -> xr.DataArray:
        return (t.assign_coords(year=runs["year"]) - 2).clip(0).integrate("year")

    return _Fair("FaIR", 14, ("year",), play, overshoot)


def _forcings(rng: np.random.Generator, n: int, total: float) -> np.ndarray:
    """Of unlike sizes, a quarter of them negative, and with this sum."""
    sizes = rng.lognormal(0, 0.8, n) * np.where(np.arange(n) % 4 == 3, -0.5, 1)
    return total * sizes / np.maximum(sizes.sum(), np.abs(sizes).sum() / 3)


def _weather(rows: np.ndarray, seed: int, shape: tuple[int, ...]) -> np.ndarray:
    """Noise that is fixed for each coalition, and so part of the truth."""
    codes = rows @ 2 ** np.arange(rows.shape[1])
    return np.stack([np.random.default_rng([seed, code]).normal(size=shape) for code in codes])


def _two_boxes(rng: np.random.Generator, n: int) -> Callable[[np.ndarray], np.ndarray]:
    """150 years of a surface and a deep ocean, under a feedback that weakens as it warms."""
    ramps = np.linspace(0, 1, 150) ** rng.uniform(0.7, 3, (n, 1))
    forcing = _forcings(rng, n, 6.5)[:, None] * ramps

    def warming(rows: np.ndarray) -> np.ndarray:
        surface, deep, series = np.zeros(len(rows)), np.zeros(len(rows)), []
        for heating in (rows @ forcing).T:
            uptake = 0.7 * (surface - deep)
            surface = surface + (heating - (1.3 - 0.04 * surface) * surface - uptake) / 8
            deep = deep + uptake / 100
            series.append(surface)
        return np.stack(series, 1)

    return warming


@cache
def degree_years(seed: int, n: int = 12) -> StateGame:
    play = _two_boxes(np.random.default_rng([seed, 1]), n)
    return StateGame("degree-years", n, ("year",), play, lambda t: (t - 2).clip(0).sum("year"))


@cache
def wind_power(seed: int, n: int = 10) -> StateGame:
    """Winds at 40 sites, with mild synergies between pairs of factors; the mean cubed speed."""
    rng = np.random.default_rng([seed, 2])
    mean = rng.normal(0, 3, (2, 40))
    effects = rng.normal(0, 1, (n, 2, 40)) * rng.lognormal(0, 0.5, (n, 1, 1))
    size = np.sqrt((effects**2).mean((1, 2)))
    synergies = np.triu(np.outer(size, size), 1)[..., None, None] * rng.normal(
        0, 0.03, (n, n, 2, 40)
    )

    def winds(rows: np.ndarray) -> np.ndarray:
        pairs = rows[:, :, None] & rows[:, None]
        return mean + np.tensordot(rows, effects, 1) + np.tensordot(pairs, synergies, 2)

    def power(wind: xr.DataArray) -> xr.DataArray:
        return ((wind**2).sum("component") ** 1.5).mean("site")

    return StateGame("wind power", n, ("component", "site"), winds, power)


@cache
def frost_map(seed: int, n: int = 10) -> StateGame:
    """A year's cycle at 12 sites, whose warming bends a little; each site's days of frost."""
    rng = np.random.default_rng([seed, 3])
    season = -np.cos(2 * np.pi * (np.arange(365) + 0.5) / 365 + 0.3)[:, None]
    climate = np.linspace(-4, 9, 12) + rng.uniform(5, 9, 12) * season
    patterns = _forcings(rng, n, 6)[:, None] * rng.uniform(0.5, 1.5, (n, 12))

    def temperature(rows: np.ndarray) -> np.ndarray:
        warming = (rows @ patterns)[:, None] * (1 - 0.3 * season)
        return climate + warming - 0.008 * warming**2

    return StateGame("frost map", n, ("day", "site"), temperature, lambda t: (t < 0).sum("day"))


@cache
def peak_flow(seed: int, n: int = 11) -> StateGame:
    """A river's 60 days, each bent by its own mixtures of the factors; the highest flow."""
    rng = np.random.default_rng([seed, 10])
    mixtures = rng.normal(0, 0.5 / np.sqrt(n), (n, 8)) * rng.lognormal(0, 0.5, (n, 1))
    bias, patterns, base = rng.normal(0, 0.5, 8), rng.normal(0, 1, (8, 60)), rng.normal(9, 0.5, 60)

    def flow(rows: np.ndarray) -> np.ndarray:
        return base + np.tanh(rows @ mixtures + bias) @ patterns

    return StateGame("peak flow", n, ("day",), flow, lambda q: q.max("day"))


@cache
def smog_dose(seed: int, n: int = 9) -> StateGame:
    """Ozone in 100 hours, additive but for three synergies; the dose above a limit."""
    rng = np.random.default_rng([seed, 11])
    terms = np.vstack([np.eye(n, dtype=bool), *(rng.permutation(n) < k for k in (2, 2, 3))])
    sizes = np.r_[_forcings(rng, n, 20), rng.normal(0, 0.5, 3)]
    effects, base = sizes[:, None] * rng.uniform(0.5, 1.5, (n + 3, 100)), rng.normal(28, 3, 100)

    def ozone(rows: np.ndarray) -> np.ndarray:
        return base + (rows @ terms.T.astype(int) == terms.sum(1)) @ effects

    return StateGame("smog dose", n, ("hour",), ozone, lambda c: (c - 40).clip(0).sum("hour"))


@cache
def ice_cap(seed: int, n: int = 12) -> StateGame:
    """Budyko's energy balance on 24 latitudes, whose ice cap tips; the frozen share."""
    rng = np.random.default_rng([seed, 4])
    heating, sine = _forcings(rng, n, 30), (np.arange(24) + 0.5) / 24
    sun = 340 * (1 - 0.241 * (3 * sine**2 - 1))

    def temperature(rows: np.ndarray) -> np.ndarray:
        heat = (rows @ heating)[:, None] - 16
        t = np.broadcast_to(30 - 50 * sine**2, (len(rows), 24))
        for _ in range(150):
            albedo = 0.45 - 0.15 * np.tanh((t + 10) / 2)
            t = (sun * (1 - albedo) + heat - 203 + 3.2 * t.mean(1, keepdims=True)) / 5.29
        return t

    return StateGame("ice cap", n, ("band",), temperature, lambda t: (t < -10).mean("band"))


@cache
def hottest_day(seed: int, n: int = 10) -> StateGame:
    """90 days of weather at 4 sites, which factors warm and make wilder; the mean maximum."""
    rng = np.random.default_rng([seed, 5])
    warming, wildness = _forcings(rng, n, 3), rng.uniform(-0.03, 0.1, n)

    def temperature(rows: np.ndarray) -> np.ndarray:
        mean, spread = rows @ warming, 1.5 * (1 + rows @ wildness)
        return 25 + mean[:, None, None] + spread[:, None, None] * _weather(rows, seed, (90, 4))

    return StateGame(
        "hottest day", n, ("day", "site"), temperature, lambda t: t.max("day").mean("site")
    )


@cache
def crossing_year(seed: int, n: int = 9) -> StateGame:
    """Warming that saturates, with a cycle on top; the first year above 1.5 K, or the last."""
    rng = np.random.default_rng([seed, 6])
    years = np.arange(200)
    paths = _forcings(rng, n, 5)[:, None] * -np.expm1(-years / rng.uniform(30, 200, (n, 1)))

    def warming(rows: np.ndarray) -> np.ndarray:
        return 9 * np.tanh((rows @ paths + years / 250) / 9) + 0.05 * np.sin(years / 1.75)

    def first_year(t: xr.DataArray) -> xr.DataArray:
        return ((t > 1.5).cumsum("year") == 0).sum("year")

    return StateGame("crossing year", n, ("year",), warming, first_year)


@cache
def runoff_map(seed: int, n: int = 11) -> StateGame:
    """Monthly rain in 6 basins, which each factor multiplies; what each soil cannot hold."""
    rng = np.random.default_rng([seed, 7])
    climate, rates = rng.uniform(50, 110, (12, 6)), rng.normal(0.02, 0.07, (n, 12, 6))
    rates += rng.normal(0, 0.05, (n, 1, 6))

    def rain(rows: np.ndarray) -> np.ndarray:
        return climate * np.exp(np.tensordot(rows, rates, 1))

    return StateGame(
        "runoff map", n, ("month", "basin"), rain, lambda p: (p - 100).clip(0).sum("month")
    )


@cache
def ice_extent(seed: int, n: int = 12) -> StateGame:
    """Stefan's square-root growth in 300 cells; the area that is thicker than a metre."""
    rng = np.random.default_rng([seed, 8])
    cold = rng.uniform(9, 30, 300)
    patterns = _forcings(rng, n, 5)[:, None] * rng.uniform(0.4, 1.6, (n, 300))

    def thickness(rows: np.ndarray) -> np.ndarray:
        return np.sqrt(np.logaddexp(0, cold - rows @ patterns) / 20)

    return StateGame("ice extent", n, ("cell",), thickness, lambda h: (h > 1).sum("cell"))


@cache
def dry_days(seed: int, n: int = 9) -> StateGame:
    """600 days of skewed rain, with weather; how many have under a millimetre."""
    rates = np.random.default_rng([seed, 9]).normal(-0.05, 0.2, n)

    def rain(rows: np.ndarray) -> np.ndarray:
        return 2 * np.exp((rows @ rates)[:, None] + _weather(rows, seed, (600,)))

    return StateGame("dry days", n, ("day",), rain, lambda p: (p < 1).sum("day"))


@cache
def heat_stress(seed: int, n: int = 10) -> StateGame:
    """Summer's temperature and vapour pressure in 5 towns; each town's humid degree-days."""
    rng = np.random.default_rng([seed, 12])
    summer = rng.uniform(22, 28, 5) + 5 * np.sin(np.linspace(0, np.pi, 90))[:, None]
    warming = _forcings(rng, n, 4)[:, None] * rng.uniform(0.6, 1.4, (n, 5))
    drying = rng.normal(0, 0.02, (n, 5))

    def air(rows: np.ndarray) -> np.ndarray:
        t = summer + (rows @ warming)[:, None]
        saturated = 6.11 * np.exp(17.6 * t / (t + 243))
        return np.stack([t, saturated * (0.6 - rows @ drying)[:, None]], 1)

    def stress(air: xr.DataArray) -> xr.DataArray:
        index = air.isel(quantity=0) + 0.55 * (air.isel(quantity=1) - 10)
        return (index - 42).clip(0).sum("day")

    return StateGame("heat stress", n, ("quantity", "day", "town"), air, stress)


@cache
def hypoxia(seed: int, n: int = 11) -> StateGame:
    """Oxygen at 80 depths, less by demand over ventilation; its shortfall below a limit."""
    rng = np.random.default_rng([seed, 13])
    demand = 150 * np.exp(-(np.linspace(-1.5, 2, 80) ** 2))
    feeding = rng.normal(0.03, 0.04, (n, 1)) * rng.uniform(0.5, 1.5, (n, 80))
    mixing = rng.normal(-0.02, 0.03, (n, 1)) * rng.uniform(0.5, 1.5, (n, 80))

    def oxygen(rows: np.ndarray) -> np.ndarray:
        return 250 - demand * (1 + rows @ feeding) / (1 + rows @ mixing)

    return StateGame("hypoxia", n, ("depth",), oxygen, lambda o: (80 - o).clip(0).sum("depth"))


SMOOTH = (degree_years, wind_power, frost_map, peak_flow, smog_dose, runoff_map)
UNKIND = (ice_cap, hottest_day)
# The emulator's error bars were shaped on FaIR and the first kinds. Keep the second out of that.
CALIBRATION = (*SMOOTH, *UNKIND)
HELD_OUT = (crossing_year, ice_extent, dry_days, heat_stress, hypoxia)
