"""A file as grids of cells: one for each sheet, or for each way to split its text."""

import csv
import io
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import ParseError

from lowerprev import InputError
from pipeline.user_tables.encodings import decode
from pipeline.user_tables.numbers import Field

_DELIMITERS = ",;\t| "
_ZIP, _OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


@dataclass(frozen=True)
class Grid:
    """Rows that are not blank, each with the number that an editor shows beside it."""

    rows: list[tuple[int, list[Field]]]
    sheet: str | None = None
    delimiter: str | None = None
    fault: str | None = None
    """Why the rows end before the file does."""


def grids(path: Path, sheet: str | None, encoding: str | None) -> Iterator[Grid]:
    """Candidate grids of a file. Its content decides the format, since names often lie."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    if data.startswith(_OLD_OFFICE):
        raise InputError(
            f"{path} is an old .xls workbook or has a password. Save it as plain .xlsx or CSV."
        )
    if data.startswith(_ZIP):
        yield from _sheets(path, data, sheet)
    elif sheet is not None:
        raise InputError(f"{path} is a text file and has no sheets. Leave out --sheet.")
    else:
        text = decode(data, path, encoding)
        yield from (_split(text, delimiter) for delimiter in _DELIMITERS)


def _split(text: str, delimiter: str) -> Grid:
    # Python's csv module writes \r\r\n on Windows unless told otherwise.
    lines = io.StringIO(text.replace("\r\r\n", "\n"), newline=None)
    if delimiter == " ":
        lines = io.StringIO("\n".join(line.strip().replace("\t", " ") for line in lines))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows: list[tuple[int, list[Field]]] = []
    number, fault = 1, None
    try:
        for row in reader:
            if _swallows_rows(row, delimiter):
                raise csv.Error("a quotation mark is not closed on its line")
            cells: list[Field] = [cell.strip() for cell in row]
            # A table copied from a README brings its code fence.
            if any(cells) and cells != ["```"]:
                rows.append((number, cells))
            number = reader.line_num + 1
    except csv.Error as error:
        fault = f"row {number} cannot be split into cells ({error}). Check its quotation marks"
    return Grid(rows, delimiter=delimiter, fault=fault)


def _swallows_rows(row: list[str], delimiter: str) -> bool:
    """Whether a quoted cell holds a line that looks like a run: a stray quote would hide it."""
    for cell in row:
        for line in cell.split("\n")[1:]:
            parts = line.split(delimiter)
            numeric = sum(part.strip(' "+-.')[:1].isdigit() for part in parts)
            if len(parts) >= len(row) and numeric >= 2:
                return True
    return False


def _sheets(path: Path, data: bytes, wanted: str | None) -> list[Grid]:
    import openpyxl

    try:
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions, which have no bearing on values.
            warnings.simplefilter("ignore", UserWarning)
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            found = []
            for sheet in book.worksheets:
                if wanted is not None and sheet.title.casefold() != wanted.casefold():
                    continue
                # Some writers record a wrong size, which would cut the table short.
                sheet.reset_dimensions()
                cells = ([_cell(value) for value in row] for row in sheet.values)
                rows = [(i, row) for i, row in enumerate(cells, 1) if any(c != "" for c in row)]
                found.append(Grid(rows, sheet=sheet.title))
    except (zipfile.BadZipFile, KeyError, OSError, ValueError, ParseError) as error:
        raise InputError(
            f"{path} is not a readable xlsx workbook ({error}). Save it again as .xlsx or CSV."
        ) from error
    if not found:
        raise InputError(f"{path} has no sheet {wanted!r}. Its sheets are {book.sheetnames}.")
    return found


def _cell(value: object) -> Field:
    if isinstance(value, int | float):
        return float(value)
    return "" if value is None else str(value).strip()
