"""Record what a release offers and stores. Run it with that release installed:

python tests/released/record.py tests/released/0.1.0
"""

import json
import sys
from pathlib import Path

import numpy as np
import xarray as xr

import xshapley

FACTORS = ["co2", "ice", "dust", "orbit"]
FORCINGS = {"co2": 3.7, "ice": -2.0, "dust": -0.5, "orbit": 0.25}


def model(on):
    forcing = sum(FORCINGS[name] for name in sorted(on))
    tas = 288 + (forcing + 0.1 * forcing**2) * np.array([[1.0, 1.5, 2.0], [0.5, 0.75, 1.25]])
    return xr.Dataset(
        {"tas": (("lat", "lon"), tas, {"units": "K"})},
        {
            "lat": ("lat", [-45.0, 45.0], {"units": "degrees_north"}),
            "lon": ("lon", [0.0, 120.0, 240.0], {"units": "degrees_east"}),
        },
    )


def results():
    """One result of each public call."""
    runs = xshapley.evaluate(model, FACTORS)
    noise = xr.DataArray(np.random.default_rng(0).normal(0, 0.1, (16, 3)), dims=("run", "member"))
    noisy = runs.assign(tas=(runs["tas"] + noise).assign_attrs(units="K"))
    estimated = xshapley.estimate(noisy, "member")
    return {
        "evaluate": runs,
        "attribute": xshapley.attribute(runs),
        "owen": xshapley.attribute(runs, groups={"air": ["co2", "dust"]}),
        "requires": xshapley.attribute(runs, requires={"ice": ["co2"]}),
        "one-at-a-time": xshapley.attribute(runs, "one-at-a-time"),
        "scaled-residual": xshapley.attribute(runs, "scaled-residual"),
        "total": xshapley.total(runs),
        "dividends": xshapley.dividends(runs, 2),
        "interactions": xshapley.interactions(runs),
        "merge": xshapley.merge(runs, {"air": ["co2", "dust"]}),
        "estimate": estimated,
        "confidence_interval": xshapley.confidence_interval(estimated),
        "significant": xshapley.significant(estimated),
        "surrogate": xshapley.estimate(runs.isel(run=[0, 1, 2, 4, 7, 8, 11, 13, 14, 15])),
        "sample": xshapley.sample(model, FACTORS, budget=10),
        "paths": xshapley.sample(model, FACTORS, budget=12, method="paired"),
    }


def shape(result):
    """Each variable's dimensions and type, and the names of the attributes that we add."""
    return {
        str(name): {
            "dims": list(variable.dims),
            "kind": variable.dtype.kind,
            "coordinate": name in result.coords,
            "attrs": sorted(key for key in variable.attrs if key.startswith("shapley_")),
        }
        for name, variable in result.variables.items()
    }


def _dump(path, entries):
    lines = [f" {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items()]
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def record(folder):
    import interface

    from xshapley.cli import main

    made = results()
    exact = [name for name in made if name not in ("surrogate", "sample", "paths")]
    _dump(folder / "calls.json", interface.calls())
    _dump(folder / "commands.json", interface.commands())
    _dump(folder / "shapes.json", {name: shape(result) for name, result in made.items()})
    _dump(folder / "values.json", {name: made[name]["tas"].values.tolist() for name in exact})
    sampled = xshapley.sample(model, FACTORS, budget=8, seed=3, store=folder / "store")
    xshapley.write(sampled, folder / "sample.nc")
    xshapley.write(made["estimate"], folder / "estimate.nc")
    xshapley.write(made["estimate"], folder / "estimate-split.nc", split=True)
    arguments = ["suggest", str(folder / "store"), "-k", "2", "-o", str(folder / "manifest.csv")]
    main(arguments, standalone_mode=False)


if __name__ == "__main__":
    record(Path(sys.argv[1]))
