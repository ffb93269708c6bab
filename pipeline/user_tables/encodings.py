"""The text of a table, whatever its encoding."""

import codecs
from pathlib import Path

from lowerprev import InputError

# UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    "utf-8-sig": (codecs.BOM_UTF8,),
}


def decode(data: bytes, path: Path, encoding: str | None) -> str:
    """Decode by the byte-order mark, else by `encoding`, else as UTF-16, UTF-8 or Windows-1252.

    Guessing the last is safe: digits are the same in every code page, so a wrong guess can only
    garble a name, and a name that is not found is reported.
    """
    encoding = next((name for name, marks in _MARKS.items() if data.startswith(marks)), encoding)
    even, odd = data[:4096:2].count(0), data[1:4096:2].count(0)
    if encoding is None and abs(even - odd) > len(data[:4096]) / 8:
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"Unknown encoding {encoding!r}. Try utf-8, cp1250 or cp932.") from None
    except UnicodeError as error:
        if encoding is not None:
            raise InputError(
                f"{path} is not {encoding} text throughout ({error}). Save it again as UTF-8."
            ) from error
        text = data.decode("cp1252", errors="replace")
    text = text.rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{path} is not a text file or a workbook. Save it as CSV or .xlsx.")
    return text
