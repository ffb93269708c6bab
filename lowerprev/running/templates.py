"""Input decks with placeholders such as {{ load }} or {{ load:12.4e }}."""

import codecs
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from lowerprev.arrays import Array
from lowerprev.errors import InputError

_OPENING = re.compile(r"\{\{(?!\{)")
_PLACEHOLDER = re.compile(
    r"""\{\{\s*(?:(?P<braces>"\{\{"|'\{\{')|(?P<name>[^\W\d]\w*)(?:\[(?P<index>\d+)\])?"""
    r"\s*(?::\s*(?P<form>[^{}\s]+))?)\s*\}\}"
)
_FORM = re.compile(r"(?:.?[<>=^])?[-+ ]?#?0?(?P<width>\d*)(?P<digits>\.\d+)?(?P<kind>[deEfFgG]?)")
_WIDE = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
MORE_DIGITS = "Give the format more digits, as in .8e, or change the input's unit."


class Slot(NamedTuple):
    """A placeholder: an input's `name`, the `element` of a vector, and the number's `form`."""

    name: str
    element: int | None
    form: str

    def filled(self, inputs: Mapping[str, Any]) -> str:
        """The number as text."""
        value = np.asarray(inputs[self.name], dtype=float)
        if value.ndim != (self.element is not None) or (self.element or 0) >= value.size:
            raise InputError(
                f"The input {self.name} has {value.size} value(s). Write a single number as "
                f"{{{{ {self.name} }}}}, and a vector's as {{{{ {self.name}[0] }}}} and so on."
            )
        number, form = float(value.flat[self.element or 0]), _FORM.fullmatch(self.form)
        assert form
        if form["kind"] == "d" and not number.is_integer():
            raise InputError(f"{self.name} is {number}, and its format is that of whole numbers.")
        text = format(int(number) if form["kind"] == "d" else number, self.form)
        # A solver that reads by columns would silently take a wrong number.
        if form["width"] and len(text) > int(form["width"]):
            raise InputError(
                f"{self.name} = {text} does not fit its format {self.form}. Use fewer digits."
            )
        return text

    def errors(self, values: Array) -> Array:
        """By how much the format changes each of the values."""
        written = [float(self._digits(value)) for value in values.ravel()]
        return np.asarray(np.abs(np.reshape(written, values.shape) - values))

    def describe(self, value: float) -> str:
        """What the format makes of a value, in words."""
        name = self.name if self.element is None else f"{self.name}[{self.element}]"
        return f"The format {self.form} writes {name} = {value:.9g} as {self._digits(value)}"

    def _digits(self, value: float) -> str:
        """The number without its padding."""
        form = _FORM.fullmatch(self.form)
        assert form
        return format(value, (form["digits"] or "") + form["kind"])


def spread_of(values: Array) -> Array:
    """A standard deviation along the last axis, from the narrower side of a skewed sample."""
    below, median, above = np.quantile(values, [0.16, 0.5, 0.84], axis=-1)
    narrower = np.minimum(median - below, above - median)
    return np.asarray(np.where(narrower > 0, narrower, values.std(axis=-1)))


class Template(NamedTuple):
    """Text and placeholders in turn."""

    parts: tuple[str | Slot, ...]

    @classmethod
    def parsed(cls, text: str, place: str, number_format: str) -> Self:
        """The template in `text`. `place` names it in an error."""
        parts: list[str | Slot] = []
        done = 0
        while opening := _OPENING.search(text, done):
            where = f"{place}, line {text.count(chr(10), 0, opening.start()) + 1}"
            if not (found := _PLACEHOLDER.match(text, opening.start())):
                shown = text[opening.start() :][:30].splitlines()[0]
                raise InputError(
                    f"{where}: {shown!r} is no placeholder. Write {{{{ name }}}} or "
                    '{{ name:.6e }}, and {{ "{{" }} for the braces themselves.'
                )
            parts.append(text[done : opening.start()])
            if found["braces"]:
                parts.append("{{")
            else:
                form = checked_format(where, found["form"] or number_format)
                parts.append(Slot(found["name"], found["index"] and int(found["index"]), form))  # type: ignore[arg-type]
            done = found.end()
        return cls((*parts, text[done:]))

    @classmethod
    def read(cls, path: Path, number_format: str) -> Self:
        """The template in a file. It loses a byte-order mark, and gets this system's line ends."""
        data = path.read_bytes().removeprefix(codecs.BOM_UTF8)
        encoding = next((name for mark, name in _WIDE.items() if data.startswith(mark)), "utf-8")
        # Bytes of any other code page pass through as they are.
        text = data.decode(encoding, "surrogateescape")
        if "\0" in text:
            raise InputError(
                f"The template {path} is no plain text. Save it as UTF-8, or list it under files."
            )
        return cls.parsed(re.sub(r"\r*\n|\r", os.linesep, text), str(path), number_format)

    @property
    def names(self) -> list[str]:
        """The inputs that it takes."""
        return [part.name for part in self.parts if isinstance(part, Slot)]

    def filled(self, inputs: Mapping[str, Any]) -> str:
        """The text for one run."""
        return "".join(p if isinstance(p, str) else p.filled(inputs) for p in self.parts)


def checked_format(where: str, form: object) -> str:
    """A number format as Python's `format` takes it."""
    found = _FORM.fullmatch(form) if isinstance(form, str) else None
    if not found or (found["kind"] == "d" and "." in found[0]):
        raise InputError(
            f"{where}: {form!r} is no number format. Write it as text, such as '.6e', '12.4f' or "
            "'d'."
        )
    return found[0]


def text_of(path: Path) -> str:
    """What a program wrote, in any encoding that marks itself."""
    data = path.read_bytes()
    encoding = next((name for mark, name in _WIDE.items() if data.startswith(mark)), "utf-8-sig")
    return data.decode(encoding, "replace")
