"""Definitions by brute force, which share no code with the package, and small experiments."""

from contextlib import contextmanager
from itertools import permutations

import dask
import numpy as np
import xarray as xr

LAT = {"units": "degrees_north"}
LON = {"units": "degrees_east"}


def table(n):
    return (np.arange(2**n)[:, None] >> np.arange(n) & 1).astype(bool)


def names(n):
    return [f"f{i}" for i in range(n)]


def experiment(values, active=None, factors=None, dims=None):
    """The standard layout. Runs are in binary order unless `active` says otherwise."""
    values = np.asarray(values)
    active = table(len(values).bit_length() - 1) if active is None else np.asarray(active)
    dims = dims or [f"d{k}" for k in range(values.ndim - 1)]
    coords = {"factors": factors or names(active.shape[1]), "active": (("run", "factors"), active)}
    return xr.Dataset({"y": (("run", *dims), values)}, coords)


def mean_over_orders(values, allowed=lambda order: True):
    values = np.asarray(values, float)
    n = len(values).bit_length() - 1
    orders = [order for order in permutations(range(n)) if allowed(order)]
    phi = np.zeros((n, *values.shape[1:]))
    for order in orders:
        mask = 0
        for i in order:
            phi[i] += values[mask | 1 << i] - values[mask]
            mask |= 1 << i
    return phi / len(orders)


@contextmanager
def nothing_computes():
    def refuse(*args, **kwargs):
        raise AssertionError("a dask array was computed")

    with dask.config.set(scheduler=refuse):
        yield


def model_run(co2=0, ice=0, steps=3):
    """A small run whose Shapley values are `expected()`."""
    lat, lon = np.linspace(-72.3, 72.3, 5), np.arange(6) * 60.0 + 0.1
    shape = 1 + np.arange(30).reshape(5, 6) / 16
    tas = 280 + (2 * co2 - ice + co2 * ice) * shape + np.zeros((steps, 1, 1))
    time = {"units": "days since 2000-01-01", "calendar": "noleap"}
    return xr.Dataset(
        {"tas": (("time", "lat", "lon"), tas.astype("f4"), {"units": "K"})},
        {
            "time": ("time", 365.0 * np.arange(steps) + 182, time),
            "lat": ("lat", lat, LAT),
            "lon": ("lon", lon, LON),
        },
    )


def expected():
    return np.multiply.outer([2.5, -0.5], 1 + np.arange(30).reshape(5, 6) / 16)


def write_runs(folder, last=None, every=None):
    """Four files, changed by `every(run, co2, ice)`, and all-on also by `last(run)`."""
    folder.mkdir(exist_ok=True)
    for co2, ice in table(2).astype(int):
        run = model_run(co2, ice)
        run = every(run, co2, ice) if every else run
        run = last(run) if last and co2 and ice else run
        run.to_netcdf(folder / f"co2-{co2}_ice-{ice}.nc")
    return str(folder / "co2-{co2}_ice-{ice}.nc")


def assert_expected(runs, atol=1e-5):
    phi = runs.shapley.attribute()["tas"].transpose(..., "factors", "lat", "lon")
    np.testing.assert_allclose(phi, np.broadcast_to(expected(), phi.shape), atol=atol)


def curved(on):
    """A model with interactions of every order, of factors called f0, f1, ..."""
    return float(np.log1p(sum(1 + int(name[1:]) for name in on)) ** 2)


def values_of(model, n):
    return np.array([model(frozenset(np.array(names(n))[row])) for row in table(n)])
