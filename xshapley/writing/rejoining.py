"""Put a result that was split by factor back together."""

from __future__ import annotations

import json
from collections.abc import Hashable
from typing import Any

import xarray as xr

from xshapley.experiment import results
from xshapley.experiment.layout import FACTORS
from xshapley.experiment.metadata import DOF, STDERR
from xshapley.writing.splitting import LABEL, RECORD, WHOLE_NAME, identifier

Parts = dict[str, xr.Variable]  # by label
# Of the methods in 0.1.0, those whose answers do not add up to the total.
_INCOMPLETE = ("one-at-a-time", "leave-one-out", "banzhaf")


def _name_in_first_release(name: str, split: xr.Dataset) -> str:
    """Version 0.1.0 kept no record: undo `<name>_<label>`, its errors' suffixes, and any `_x`."""
    for suffix in (STDERR, DOF):
        stem = name.removesuffix(suffix)
        linked = (
            split[k].attrs.get("ancillary_variables") for k in (stem, stem + STDERR) if k in split
        )
        if stem != name and name in linked:
            return _name_in_first_release(stem, split) + suffix
    ending = f"_{identifier(split[name].attrs[LABEL])}"
    while not name.endswith(ending) and name.endswith("_x"):
        name = name.removesuffix("_x")
    return name.removesuffix(ending)


def _record_of_first_release(split: xr.Dataset, parts: Parts) -> dict[str, Any]:
    """What 0.1.0 left out, as far as the long names and the method tell."""
    labels = list(parts)
    first = parts[labels[0]].attrs
    kind = str(first.get("long_name", ""))
    if not kind.startswith((results.DIVIDEND, results.INTERACTION)):
        complete = first.get("shapley_method") not in _INCOMPLETE
        _, _, attrs = results.factor_coords(tuple(labels), complete)[FACTORS]
        return {"dim": FACTORS, "coords": {FACTORS: {"data": labels, "attrs": attrs}}}
    orders = [label.count("+") + 1 for label in labels]
    complete = kind.startswith(results.DIVIDEND) and len(labels) == 2 ** orders.count(1) - 1
    attrs = {"long_name": "coalition", "shapley_parts": len(labels) if complete else 0}
    coords = {results.COALITION: {"data": labels, "attrs": attrs}, "order": {"data": orders}}
    return {"dim": results.COALITION, "coords": coords}


def _joined(name: str, parts: Parts, labels: list[str], dim: str, names: set[str]) -> xr.Variable:
    if absent := [label for label in labels if label not in parts]:
        raise ValueError(f"the split result lacks {name} of {absent[0]}. Write it again.")
    whole = xr.Variable.concat([parts[label] for label in labels], dim)
    first = parts[labels[0]]
    whole.attrs = {k: v for k, v in first.attrs.items() if k not in (LABEL, WHOLE_NAME)}
    whole.attrs["long_name"] = first.attrs.get("long_name", name).removesuffix(f": {labels[0]}")
    whole.attrs.pop("ancillary_variables", None)
    following = name.removesuffix(STDERR) + DOF if name.endswith(STDERR) else name + STDERR
    if following in names:
        whole.attrs["ancillary_variables"] = following
    return whole


def rejoined(split: xr.Dataset) -> xr.Dataset:
    """With a dimension for the factors or coalitions again. Any other Dataset is left as it is."""
    pieces = {str(k): v.variable for k, v in split.data_vars.items() if LABEL in v.attrs}
    if not pieces:
        return split
    wholes: dict[str, Parts] = {}
    for name, piece in pieces.items():
        whole_name = piece.attrs.get(WHOLE_NAME) or _name_in_first_release(name, split)
        wholes.setdefault(whole_name, {})[str(piece.attrs[LABEL])] = piece
    attrs = dict(split.attrs)
    if RECORD in attrs:
        record = json.loads(attrs.pop(RECORD))
    else:
        record = _record_of_first_release(split, next(iter(wholes.values())))
    dim = record["dim"]
    coords: dict[Hashable, Any] = {
        name: (dim, coord["data"], coord.get("attrs")) for name, coord in record["coords"].items()
    }
    answers = xr.Dataset(coords=coords)
    # Another tool may have taken some of the factors out of the file.
    found = {label for parts in wholes.values() for label in parts}
    answers = answers.isel({dim: [str(label) in found for label in answers[dim].values]})
    labels = [str(label) for label in answers[dim].values]
    fields = {k: _joined(k, parts, labels, dim, set(wholes)) for k, parts in wholes.items()}
    rest = split.drop_vars(pieces)
    return (
        xr.Dataset(fields, rest.coords, attrs).assign_coords(answers.coords).assign(rest.data_vars)
    )
