"""The public interface of whichever xshapley is installed, as plain data."""

import inspect

import click
import xarray as xr

import xshapley
from xshapley.cli import main


def _parameters(function):
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def _methods(prefix, obj):
    names = [name for name in dir(type(obj)) if not name.startswith("_")]
    return {f"{prefix}.{name}": getattr(obj, name) for name in names}


def calls():
    """The parameters of every public function and method."""
    accessor = xr.Dataset().shapley
    found = {f"xshapley.{name}": getattr(xshapley, name) for name in xshapley.__all__}
    found |= _methods("shapley", accessor) | _methods("shapley.plot", accessor.plot)
    for name in ("bars", "convergence", "dominant", "zonal"):
        found[f"xshapley.plot.{name}"] = getattr(xshapley.plot, name)
    for name in ("fair", "plasim"):
        found[f"xshapley.datasets.{name}"] = getattr(xshapley.datasets, name)
    return {
        name: _parameters(value)
        for name, value in found.items()
        if callable(value) and not inspect.isclass(value)
    }


def commands():
    """Each command's flags, with the choices that they take."""
    context = click.Context(main)
    return {
        name: {
            flag: list(getattr(option.type, "choices", ()))
            for option in main.get_command(context, name).params
            if isinstance(option, click.Option)
            for flag in (*option.opts, *option.secondary_opts)
        }
        for name in main.list_commands(context)
    }
