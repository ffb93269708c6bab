"""Numbers as they are written in cells: either decimal mark, grouped digits, per cent."""

import math
import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal

Field = str | float
"""Text, or a number that a spreadsheet stored as one."""

MARKS = {".": "point", ",": "comma"}
_TRUTH = {"true": 1.0, "false": 0.0}
# Fortran writes exponents with D.
_SPELLING = str.maketrans({"−": "-", "–": "-", "’": "'", "d": "e", "\u200b": "", "\ufeff": ""})


def _pattern(mark: str) -> re.Pattern[str]:
    group = "," if mark == "." else "."
    whole = rf"[1-9]\d{{0,2}}(?P<group>[{group} '])\d{{3}}(?:(?P=group)\d{{3}})*|\d+"
    return re.compile(
        rf"(?P<sign>[+-]?)(?=[{mark}]?\d)(?P<whole>{whole})?(?:[{mark}](?P<fraction>\d*))?"
        r"(?P<exponent>e[+-]?\d{1,4})?(?P<percent> ?%)?",
        re.ASCII,
    )


_PATTERNS = {mark: _pattern(mark) for mark in MARKS}


def interpretations(cell: Field) -> dict[str, float]:
    """The finite value of a cell under each decimal mark that can read it.

    "0,5" has one interpretation, "12" two equal ones, "1,234" two that differ, and "n/a" none.
    """
    if not isinstance(cell, str):
        return dict.fromkeys(MARKS, cell) if math.isfinite(cell) else {}
    text = folded(cell).lower().translate(_SPELLING).strip()
    if text in _TRUTH:
        return dict.fromkeys(MARKS, _TRUTH[text])
    found = {}
    for mark, pattern in _PATTERNS.items():
        match = pattern.fullmatch(text)
        if match is None or (match["group"] and match["exponent"]):
            continue
        whole = re.sub(r"\D", "", match["whole"] or "0")
        plain = f"{match['sign']}{whole}.{match['fraction'] or 0}{match['exponent'] or ''}"
        value = float(Decimal(plain).scaleb(-2)) if match["percent"] else float(plain)
        if math.isfinite(value):
            found[mark] = value
    return found


def folded(cell: Field) -> str:
    """A cell's text with plain spaces and no full-width forms. NFKC would turn 10² into 102."""
    text = str(cell)
    return text if text.isascii() else "".join(map(_fold, text))


def _fold(character: str) -> str:
    if character.isspace() or unicodedata.east_asian_width(character) == "F":
        return unicodedata.normalize("NFKC", character)
    return character


def shows_grouping(cells: Iterable[Field]) -> bool:
    """Whether some cell, such as 1,234.5 or 1.234.567, can only have grouped digits."""
    return any(isinstance(c, str) and c.count(".") + c.count(",") > 1 for c in cells)
