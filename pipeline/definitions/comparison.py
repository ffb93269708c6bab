"""What tells two recorded families or methods apart."""

from collections.abc import Iterator
from typing import Any

from pipeline.definitions import family, method
from pipeline.values.text import spelt
from pipeline.values.tree import Tree, fingerprint


def content(group: str, entry: Tree) -> Tree:
    """An entry's definition, with the keys that it leaves out at their defaults."""
    own = entry["definition"]
    usual = family.DEFAULTS if group == "family" else method.defaults(own["name"])
    return dict(usual | own)


def differences(old: Any, new: Any, form: str, key: str = "") -> Iterator[str]:
    """A line for each value that differs. `form` has a place for the old one and for the new."""
    if isinstance(old, dict) and isinstance(new, dict):
        if key.endswith("inputs") and old.keys() == new.keys() and list(old) != list(new):
            yield f"order of {key}: {form.format(', '.join(old), ', '.join(new))}"
        for name in old | new:
            yield from differences(old.get(name), new.get(name), form, f"{key}.{name}".lstrip("."))
    elif fingerprint(old) != fingerprint(new):
        yield f"{key}: {form.format(spelt(old), spelt(new))}"
