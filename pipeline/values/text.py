"""Values as text that is safe to show."""

import json
import unicodedata


def printable(text: str) -> str:
    """`text` with its control characters spelt out, so that a terminal obeys none of them."""
    return "".join(
        ascii(letter)[1:-1] if unicodedata.category(letter) in ("Cc", "Cf", "Cs") else letter
        for letter in text
    )


def printable_lines(text: str) -> str:
    """The same, but for the breaks between its lines."""
    return "\n".join(map(printable, text.split("\n")))


def spelt(value: object) -> str:
    """A value as it would be typed in an override."""
    if isinstance(value, str):
        return value
    return json.dumps(value, separators=(",", ":"), ensure_ascii=False).replace('"', "")
