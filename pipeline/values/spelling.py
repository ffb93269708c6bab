"""One spelling for values that people type in several ways.

Seeds and labels depend on a definition, so `"2"` and `2` must be the same before it is recorded.
"""

import re
from typing import Any

from pipeline.values.tree import canonical
from pipeline.values.yaml_text import as_number

_TRUTH = {"true": True, "false": False}
_CHOICES = ("type", "name", "bound", "statistic", "sampling", "pairing", "direction")


def plain(value: Any, key: str = "") -> Any:
    """`value` with numbers and truth values out of their quotes, and choices in lower case.

    Use it where no free text can stand. References to code and the names of sets stay as they are.
    """
    if isinstance(value, dict):
        return {name: plain(item, name) for name, item in value.items()}
    if isinstance(value, list):
        return [plain(item) for item in value]
    if not isinstance(value, str) or key == "set" or ":" in value or "${" in value:
        return value
    text = value.strip()
    if (number := as_number(text)) is not None:
        return canonical(number)
    if infinite := re.fullmatch(r"([-+−]?)(\.?inf|infinity|∞)", text, re.IGNORECASE):
        return "inf" if infinite[1] in "+" else "-inf"
    if key in _CHOICES:
        return re.sub("[ -]+", "_", text).lower()
    return _TRUTH.get(text.lower(), value)
