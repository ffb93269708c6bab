"""Hydra's override syntax, read with Hydra's parser and mended where it surprises."""

import math
import re
from dataclasses import dataclass
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import ChoiceSweep, Glob, QuotedString, RangeSweep
from hydra.errors import HydraException

from lowerprev import InputError
from pipeline.values.yaml_text import MOST_LEVELS, as_number

MOST_CELLS = 100_000

_FORM = re.compile(r"(~|\+\+|\+|)([\w./-]+)(?:=(.*))?", re.DOTALL)
_GROUPED = re.compile(r"(?:^|,)([1-9]\d{0,2},0\d\d(?:,\d{3})*)(?:,|$)")
_SYNTAX = re.compile(r"""['"\[{]|\w+\(.*\)$""")
# These hold one path or address, in which a comma or a bracket means nothing.
_VERBATIM = ("store", "cluster.address", "cluster.scheduler_file")


@dataclass(frozen=True)
class Override:
    """`key=value,value`. The `prefix` is "", "+", "++" or "~"."""

    prefix: str
    key: str
    values: tuple[Any, ...]


def parse(text: str) -> Override:
    """One argument of the command line."""
    form = _FORM.fullmatch(text.strip())
    if not form or (form[3] is None and form[1] != "~"):
        raise InputError(
            f"{text!r} is no override. Write key=value or key=value,value with no spaces, and "
            "put quotes round an argument that has some."
        )
    prefix, key, value = form.groups()
    if key.count(".") + _depth(value or "") >= MOST_LEVELS:
        raise InputError(
            f"{text[:40]}… is nested more than {MOST_LEVELS} levels deep. Check its brackets."
        )
    if prefix == "~":
        return Override(prefix, key, (None,))
    if key in _VERBATIM and not value.startswith(("'", '"')) and value != "null":
        return Override(prefix, key, (value,))
    if grouped := _GROUPED.search(value):
        raise InputError(
            f"In {text}, the comma in {grouped[1]} would start another value of a sweep. "
            f"Write {grouped[1].replace(',', '')}."
        )
    return Override(prefix, key, _values(value, text))


def _depth(value: str) -> int:
    """The most brackets that are open at once."""
    depth = deepest = 0
    for letter in value:
        if letter in "[{(":
            depth += 1
        elif letter in "]})":
            depth -= 1
        deepest = max(deepest, depth)
    return deepest


def _parser(text: str) -> OverridesParser:
    """Hydra's parser, whose `sort` is given the values of a range.

    Its own swaps the two ends, which gives other values unless the step divides their distance.
    """
    parser = OverridesParser.create()
    hydra_sort = parser.functions.functions["sort"]

    def listed(argument: Any) -> Any:
        if isinstance(argument, RangeSweep):
            return ChoiceSweep(list=list(_range(argument, text)))
        return argument

    def sort(*arguments: Any, **keywords: Any) -> Any:
        keywords = {name: listed(argument) for name, argument in keywords.items()}
        return hydra_sort(*map(listed, arguments), **keywords)

    parser.functions.functions["sort"] = sort
    return parser


def _values(value: str, text: str) -> tuple[Any, ...]:
    try:
        parsed = _parser(text).parse_override(f"key={value}").value()
    except HydraException as error:
        if isinstance(error.__cause__, InputError):
            raise error.__cause__ from None
        # Hydra wants quotes round accents and most punctuation; a plain list needs none here.
        parts = [part.strip() for part in value.split(",")]
        if _SYNTAX.match(value) or not all(parts):
            raise InputError(f"Cannot read {text}: {str(error).splitlines()[0]}.") from error
        return tuple(map(_plain, parts))
    if isinstance(parsed, RangeSweep):
        return _range(parsed, text)
    if isinstance(parsed, ChoiceSweep):
        return tuple(map(_plain, parsed.list))
    if not isinstance(parsed, Glob | str | int | float | list | dict | None):
        raise InputError(f"{text} lists no values. Use a comma list or range(start,stop,step).")
    return (parsed if value.startswith(("'", '"')) else _plain(parsed),)


def _range(sweep: RangeSweep, text: str) -> tuple[Any, ...]:
    start, stop, step = sweep.start or 0, sweep.stop or 0, sweep.step
    try:
        count = math.ceil((stop - start) / step - 1e-9)
    except (ArithmeticError, ValueError):  # a step of 0, or an end that is no finite float
        count = 0
    if not 0 < count <= MOST_CELLS:
        raise InputError(f"{text} must give between 1 and {MOST_CELLS:,} values.")
    digits = 12 - math.floor(math.log10(max(abs(start), abs(stop))))
    return tuple(round(start + i * step, digits) for i in range(count))


def _plain(value: Any) -> Any:
    if isinstance(value, QuotedString):
        return value.text
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, str) and (number := as_number(value)) is not None:
        return number
    return value
