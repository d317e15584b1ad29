"""A table as a LaTeX `tabular` that needs no package, for ``\\input``."""

from __future__ import annotations

import re
import unicodedata
from itertools import groupby

from xshapley.analysis.tables import Table

_GREEK = (
    "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi - pi rho "
    "varsigma sigma tau upsilon varphi chi psi omega"
)
_CAPITALS = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
_SPECIAL = {
    **{character: rf"\{character}" for character in "&%$#_{}"},
    # In braces, so that the row before does not take them for an argument of its `\\`.
    **{character: f"{{{character}}}" for character in "[]*"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    "±": r"$\pm$",
    "\N{MINUS SIGN}": "$-$",
    "\N{MULTIPLICATION SIGN}": r"$\times$",
    "\N{RIGHTWARDS ARROW}": r"$\rightarrow$",
    **{
        chr(ord("\N{GREEK SMALL LETTER ALPHA}") + place): rf"$\{name}$"
        for place, name in enumerate(_GREEK.split())
        if name != "-"  # LaTeX has no omicron
    },
    **{
        letter: rf"$\{name}$" for letter, name in zip("ΓΔΘΛΞΠΣΥΦΨΩ", _CAPITALS.split(), strict=True)
    },
}
# pdfLaTeX sets these as they are, with its default fonts.
_NATIVE = (
    "ßæÆøØœŒłŁ°µ§‰·\N{EN DASH}\N{EM DASH}ÀÁÂÃÄÅÇÈÉÊËÌÍÎÏÑÒÓÔÕÖÙÚÛÜÝàáâãäåçèéêëìíîïñòóôõöùúûüýÿ"
    "ĆćČčĎďĚěĞğŃńŇňŐőŘřŚśŞşŠšŤťŮůŰűŹźŻżŽž"
)
_SCRIPTS = {"<sub>": "textsubscript", "<super>": "textsuperscript"}
# As in m^2, m**2, s-1 and m2; but not in CO2 or 1e-3.
_EXPONENT = re.compile(r"(?:\^|\*\*|(?<=[A-Za-z])(?<!\de)(?=-)|(?<=m))(-?\d+)(?![\w.])")
# The space keeps the exponents of the next row clear of the line.
_RULE = r"\hline\noalign{\smallskip}"


def _character(character: str) -> str:
    if character in _SPECIAL:
        return _SPECIAL[character]
    if (character.isascii() and character.isprintable()) or character in _NATIVE:
        return character
    kind = unicodedata.decomposition(character).partition(" ")[0]
    if kind in _SCRIPTS:
        return rf"\{_SCRIPTS[kind]}{{{escaped(unicodedata.normalize('NFKC', character))}}}"
    code = f"{{[U+{ord(character):04X}]}}"
    if not character.isprintable():
        return code
    # XeTeX and LuaTeX read any character; pdfLaTeX would stop, so it gets the character's number.
    return rf"\ifdefined\Umathcode{{{character}}}\else{code}\fi{{}}"


def escaped(text: str) -> str:
    r"""Text that LaTeX prints as it is.

    >>> print(escaped("R&D_50% CO₂"))
    R\&D\_50\% CO\textsubscript{2}
    """
    text = " ".join(unicodedata.normalize("NFC", text).split())
    return re.sub("-(?=-)", "-{}", "".join(map(_character, text)))


def _quantity(name: str, units: str) -> str:
    """
    >>> print(_quantity("flux", "1e-3 kg CO2 m-2 s^-1"))
    flux (1e-3 kg CO2 m$^{-2}$ s$^{-1}$)
    """
    if not units:
        return escaped(name)
    pieces = _EXPONENT.split(units)
    typeset = ""
    for text, exponent in zip(pieces[::2], [*pieces[1::2], None], strict=True):
        typeset += " " if text.startswith(" ") else ""
        typeset += escaped(text) if exponent is None else f"{escaped(text)}$^{{{exponent}}}$"
    return f"{escaped(name)} ({typeset})"


def _number(cell: str) -> str:
    r"""
    >>> print(_number("1.32e-06 ± 0.02e-06"), _number("-4.085"))
    $(1.32 \pm 0.02) \times 10^{-6}$ $-4.085$
    """
    parts = [re.fullmatch(r"(-?[\d.]+)(?:e([+-]\d+))?", part) for part in cell.split(" ± ")]
    matches = [part for part in parts if part]
    if len(matches) < len(parts):
        return escaped(cell)
    digits = r" \pm ".join(match[1] for match in matches)
    if (exponent := matches[0][2]) is None:
        return f"${digits}$"
    digits = f"({digits})" if len(matches) > 1 else digits
    return rf"${digits} \times 10^{{{int(exponent)}}}$"


def as_latex(table: Table) -> str:
    quantities = []
    for (name, units), columns in groupby(table.columns, lambda c: (c.name, c.units)):
        span = len(list(columns))
        text = _quantity(name, units)
        quantities.append(text if span == 1 else rf"\multicolumn{{{span}}}{{c}}{{{text}}}")
    head = [["", *quantities]]
    if any(column.label for column in table.columns):
        head.append(["", *(escaped(column.label) for column in table.columns)])
    cells = [map(_number, column.cells) for column in table.columns]
    body = zip(map(escaped, table.rows), *cells, strict=True)
    lines = [
        rf"\begin{{tabular}}{{l{'r' * len(table.columns)}}}",
        _RULE,
        *(" & ".join(row) + r" \\" for row in head),
        _RULE,
        *(" & ".join(row) + r" \\" for row in body),
        r"\hline",
        r"\end{tabular}",
    ]
    if notes := [*table.means, *table.notes]:
        lines += [r"\par\smallskip{\footnotesize", *map(escaped, notes), r"\par}"]
    return "\n".join(lines) + "\n"
