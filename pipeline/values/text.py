"""Values as text that is safe to show."""

import json
import sys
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


def counted(count: int, noun: str) -> str:
    """A count with its noun, such as "1 repeat" or "1,200 families"."""
    plural = f"{noun[:-1]}ies" if noun.endswith("y") else f"{noun}s"
    return f"{count:,} {noun if count == 1 else plural}"


def print_anywhere(text: str) -> None:
    """Print a text, spelling out the letters that the terminal's encoding lacks."""
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding))
