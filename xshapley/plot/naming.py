"""The names that a figure shows: the caller's `labels`, or else those in the result."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

from xshapley.experiment import results
from xshapley.plot.lettering import literal
from xshapley.plot.options import Labels

_CAPITALS = re.compile(r"\b[A-Z]{2,}(?: [A-Z\d.]+\b)+")
_PLAIN_WORD = re.compile(
    r"\b([A-Z]{5,}|A[TS]|I[NS]|O[FNR]|TO|AND|THE|AIR|ICE|NET|SEA|FLUX|HEAT|MEAN|RAIN|RATE|SNOW"
    r"|SOIL|TEMP|WIND)\b"
)


def shown(name: object, labels: Labels | None) -> str:
    """For people. A name for `co2` serves in its steps (`co2:280-400`) and pairs (`co2+ice`)."""
    text = name.decode() if isinstance(name, bytes) else str(name)
    if not isinstance(labels, Mapping):
        return literal(text)
    if text in labels:
        return str(labels[text])
    if "+" in text and any(part.partition(":")[0] in labels for part in text.split("+")):
        return " + ".join(shown(part, labels) for part in text.split("+"))
    factor, is_step, settings = text.partition(":")
    if is_step and factor in labels:
        return f"{labels[factor]}: {literal(settings)}"
    return literal(text)


def entry_labels(names: Sequence[str], kinds: Sequence[str], labels: Labels | None) -> list[str]:
    """A list of `labels` may stop short of the residual and total."""
    renamed = labels if isinstance(labels, Mapping) else {}
    texts = []
    for name, kind in zip(names, kinds, strict=True):
        is_plain = kind == results.FACTOR or name in renamed
        texts.append(shown(name, renamed) if is_plain else name.capitalize())
    if labels is None or isinstance(labels, Mapping):
        return texts
    factors = list(kinds).count(results.FACTOR)
    if isinstance(labels, str) or not factors <= len(labels) <= len(names):
        raise ValueError(
            f"labels must name each of the {factors} factors, or be a mapping such as "
            f"{{{names[0]!r}: 'a name for people'}}, not {labels!r}."
        )
    return [*map(str, labels), *texts[len(labels) :]]


def sentence(text: str) -> str:
    """With a capital, unless it starts with a name such as `tas` or `pH`."""
    first, has_more, _ = text.partition(" ")
    is_word = first.replace("-", "").isalpha() and first.islower()
    return text[0].upper() + text[1:] if has_more and is_word else text


def quiet(text: str) -> str:
    """In lower case where an older model wrote a whole phrase in capitals. Acronyms stay.

    >>> quiet("change in TEMPERATURE AT 1.5M"), quiet("change in TREFHT"), quiet("NET TOA FLUX")
    ('change in temperature at 1.5 m', 'change in TREFHT', 'net TOA flux')
    """

    def lowered(phrase: re.Match[str]) -> str:
        words = _PLAIN_WORD.sub(lambda word: word[0].lower(), phrase[0])
        return re.sub(r"(?<=\d) ?M\b", " m", words)

    return _CAPITALS.sub(lowered, text)
