"""Refuse interpolations that multiply, as YAML's aliases can, before any is resolved."""

import re
from typing import Any

from lowerprev import InputError
from pipeline.values.yaml_text import MOST_REPEATED

Keys = tuple[str, ...]

# ${a.b}, ${a[0]}, or with leading dots for a path from the value's own place.
_INTERPOLATION = re.compile(r"\$\{\s*(\.*)([^${}:]+?)\s*\}")


def require_few_repeats(root: dict[str, Any], key: str) -> None:
    """Raise an `InputError` if the interpolations in `root[key]` stand for too many values."""
    sizes: dict[Keys, int] = {}

    def size(keys: Keys) -> int:
        """The values at a place, with its interpolations written out."""
        if keys not in sizes:
            sizes[keys] = 1  # OmegaConf reports a cycle
            sizes[keys] += sum(map(size, _parts(root, keys)))
        return sizes[keys]

    try:
        expanded = size((key,))
    except RecursionError:
        raise InputError(
            f"The interpolations in {key} form too long a chain. Refer to the value itself."
        ) from None
    if expanded - len(sizes) > MOST_REPEATED:
        raise InputError(
            f"The interpolations in {key} repeat more than {MOST_REPEATED:,} values. Use fewer "
            "interpolations within interpolations."
        )


def _parts(root: Any, keys: Keys) -> list[Keys]:
    """The places of the items at `keys`, or those to which its text refers."""
    value = root
    for key in keys:
        if isinstance(value, dict):
            value = value.get(key)
        elif isinstance(value, list) and key.isdecimal() and int(key) < len(value):
            value = value[int(key)]
        else:
            return []
    if isinstance(value, dict):
        return [(*keys, name) for name in value]
    if isinstance(value, list):
        return [(*keys, str(index)) for index in range(len(value))]
    places = []
    for dots, path in _INTERPOLATION.findall(str(value)):
        start = keys[: -len(dots)] if dots else ()
        places.append((*start, *re.findall(r"[^.\[\]]+", path)))
    return places
