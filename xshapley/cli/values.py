"""From what is typed after a flag to the value that the Python keyword takes."""

from __future__ import annotations

import pkgutil
import re
import runpy
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
import xarray as xr

from xshapley.analysis.regions import Region, checked_box
from xshapley.cf.decoding import decode
from xshapley.cf.description import describe
from xshapley.games.errors import listing
from xshapley.reading.netcdf import open_raw

Setting = str | list[str]
_GLOBE = "globe"


def _refuse(option: click.Parameter, text: str) -> click.BadParameter:
    return click.BadParameter(f"write {option.metavar}, not {text!r}.", param=option)


def _items(text: str, separator: str = ",") -> list[str]:
    return [item.strip() for item in text.split(separator)]


def source(_: click.Context, __: click.Parameter, texts: tuple[str, ...]) -> str:
    """Several are what a shell makes of a glob with no quotes."""
    if len(texts) > 1:
        raise click.UsageError(
            f"give one SOURCE, not {listing(texts, most=3)}. To say which file is which run, put "
            "the factors' names in one quoted pattern, as in 'runs/co2-{co2}_ice-{ice}.nc', or "
            "list the files in a manifest."
        )
    return texts[0]


def names(_: click.Context, __: click.Parameter, texts: tuple[str, ...]) -> list[str]:
    """From repeats of `a,b`."""
    return [name for text in texts for name in _items(text)]


def one_or_more(
    context: click.Context, option: click.Parameter, texts: tuple[str, ...]
) -> str | tuple[str, ...] | None:
    """One name as it is, and several as a tuple."""
    given = tuple(names(context, option, texts))
    if len(given) > 1:
        return given
    return given[0] if given else None


def named_lists(
    _: click.Context, option: click.Parameter, texts: tuple[str, ...]
) -> dict[str, list[str]]:
    """From repeats of `name=a,b`."""
    lists: dict[str, list[str]] = {}
    for text in texts:
        name, _equals, items = text.rpartition("=")
        if not name or not items:
            raise _refuse(option, text)
        lists.setdefault(name.strip(), []).extend(_items(items))
    return lists


def named_texts(
    _: click.Context, option: click.Parameter, texts: tuple[str, ...]
) -> dict[str, str]:
    """From repeats of `name=text`."""
    named: dict[str, str] = {}
    for text in texts:
        name, _equals, value = (part.strip() for part in text.partition("="))
        if not name or not value:
            raise _refuse(option, text)
        if name in named:
            raise click.BadParameter(f"{name!r} is given twice.")
        named[name] = value
    return named


def levels(
    context: click.Context, option: click.Parameter, texts: tuple[str, ...]
) -> dict[str, list[Setting]]:
    """From repeats of `co2=280,560|553`, where `|` joins equivalent settings."""
    return {
        factor: [_items(setting, "|") if "|" in setting else setting for setting in settings]
        for factor, settings in named_lists(context, option, texts).items()
    }


def years(_: click.Context, option: click.Parameter, text: str | None) -> tuple[int, int] | None:
    """From `1995:2014`."""
    if text is None:
        return None
    match = re.fullmatch(r"\s*(-?\d+)\s*:\s*(-?\d+)\s*", text)
    if match is None:
        raise _refuse(option, text)
    return int(match[1]), int(match[2])


def period(
    context: click.Context, option: click.Parameter, text: str | None
) -> tuple[int, int] | int | None:
    """From `1995:2014`, or `-30` for the last 30 years."""
    if text is not None and re.fullmatch(r"-\d+", text.strip()):
        return int(text)
    return years(context, option, text)


def control(_: click.Context, __: click.Parameter, text: str | None) -> int | str | None:
    return 0 if text == "0" else text


def netcdf_group(_: click.Context, __: click.Parameter, texts: tuple[str, ...]) -> str | None:
    if any("=" in text for text in texts):
        raise click.BadParameter("this command takes no groups of factors, only a NetCDF group.")
    if len(set(texts)) > 1:
        raise click.BadParameter(
            f"{texts[0]!r} and {texts[1]!r} cannot both be the NetCDF group. "
            "A group of factors is written NAME=A,B."
        )
    return texts[0] if texts else None


def both_groups(
    context: click.Context, option: click.Parameter, texts: tuple[str, ...]
) -> dict[str, list[str]]:
    """The groups of factors, `name=a,b`. A bare name goes to the parameter `group`."""
    bare = tuple(text for text in texts if "=" not in text)
    if unnamed := [text for text in bare if "," in text]:
        raise _refuse(option, unnamed[0])
    context.params["group"] = netcdf_group(context, option, bare)
    return named_lists(context, option, tuple(text for text in texts if "=" in text))


def function(
    _: click.Context, option: click.Parameter, text: str | None
) -> Callable[..., Any] | None:
    """From `file.py:name` or `package.module:name`."""
    if text is None:
        return None
    place, _colon, name = text.rpartition(":")
    if not place or not name.isidentifier():
        raise _refuse(option, text)
    if not place.endswith(".py"):
        found = getattr(pkgutil.resolve_name(place), name, None)
    elif (path := Path(place).expanduser()).is_file():
        found = runpy.run_path(str(path)).get(name)
    else:
        raise click.BadParameter(f"{path} does not exist.")
    if not callable(found):
        raise click.BadParameter(f"{place} has no function {name!r}.")
    return found


def mask(text: str, flag: str) -> xr.DataArray:
    """From `FILE:VARIABLE`: that variable, with whatever places its cells."""
    file, _colon, name = text.rpartition(":")
    if not file or not name:
        raise click.BadParameter(f"write FILE:VARIABLE, not {text!r}.", param_hint=flag)
    path = Path(file).expanduser()
    if not path.exists():
        raise FileNotFoundError(f"{flag}: {path} does not exist.")
    ds = open_raw(path)
    if name not in ds.variables:
        raise ValueError(f"{flag}: {path} has no {name!r}, only {listing(ds.data_vars)}.")
    places = [key for key in ds.data_vars if "grid_mapping_name" in ds[key].attrs]
    if (cells := describe(ds, asked_for=[name]).cells(name)) is not None:
        places += filter(None, (cells.lat, cells.lon))
    stored = ds.set_coords(places)[name].load()
    if stored.dtype.kind not in "iuf":
        return stored
    return xr.DataArray(decode(stored.variable), stored.coords, name=name)


def region(text: str) -> Region:
    """From `W,E,S,N`, `FILE:VARIABLE` or `globe`."""
    if text == _GLOBE:
        return None
    if ":" in text:
        return mask(text, "--region")
    try:
        west, east, south, north = map(float, text.split(","))
    except ValueError:
        raise click.BadParameter(f"{text!r} is neither W,E,S,N nor FILE:VARIABLE.") from None
    return checked_box((west, east, south, north), "--region")


def regions(
    context: click.Context, option: click.Parameter, texts: tuple[str, ...]
) -> dict[str, Region] | None:
    """From repeats of `name=region`."""
    texts = tuple(f"{text}={text}" if text == _GLOBE else text for text in texts)
    named = named_texts(context, option, texts)
    return {name: region(text) for name, text in named.items()} or None
