"""A table as people save it gives the clean table's numbers, or a message naming the cause."""

import datetime
import io

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lowerprev import InputError
from pipeline.user_tables import read_table
from pipeline.user_tables.numbers import interpretations

CLEAN = "load,Höhe\n0.5,-12\n1234.25,3e-05\n-7,0.125\n"
VALUES = [[0.5, -12], [1234.25, 3e-5], [-7, 0.125]]
NAMES = ["load", "Höhe"]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


@pytest.fixture
def read(tmp_path):
    def read(content, names=NAMES, **options):
        path = tmp_path / "runs.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, names, **options)

    return read


FORMS = {
    **{e: CLEAN.encode(e) for e in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    **{repr(end): CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", "\n\n", "\n,\n")},
    **{repr(gap): CLEAN.replace(",", gap) for gap in ("\t", ";", "|", ", ", "   ")},
    "decimal commas": EUROPEAN,
    "excel hint": "sep=;\n" + EUROPEAN,
    "grouped": EUROPEAN.replace("1234", "1.234"),
    "grouped by spaces": EUROPEAN.replace("1234", "1\u00a0234").encode("cp1252"),
    "quoted commas": '"load","Höhe"\n"0,5",-12\n"1234,25",3E-05\n-7,"0,125"',
    "title": "Runs of 3 May, load case 2\n\n" + CLEAN,
    **{
        u: CLEAN.replace("e\n", f"e\n{u}\n", 1) for u in ("kN,mm", "[kN],[-]", "1/s,", "-,%", "-,-")
    },
    "joined files with units": 2 * "load,Höhe\nkN,m²\n" + CLEAN.partition("\n")[2],
    "case": CLEAN.upper(),
    "decomposed": CLEAN.replace("ö", "o\u0308"),
    "typographic": CLEAN.replace("-", "−").replace("0.125", "12.5%").replace("3e", "3D"),
    "fenced": f"```csv\n{CLEAN}```\n",
    "savetxt": "# " + CLEAN.replace(",", " "),
    "joined files": CLEAN.replace("-7", "\ufeffload,Höhe\n-7"),
    "other columns": ',Höhe,note,load\n0,-12,"a,\nb",0.5\n1,3e-5,,1234.25\n2,.125,x,-7\n',
    "xlsx": workbook(
        notes=[["x"]], runs=[["Title"], [], [None, *NAMES], *([1, *v] for v in VALUES)]
    ),
    "xlsx text": workbook(runs=[line.split(";") for line in EUROPEAN.split()]),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_numbers(read, form):
    assert read(FORMS[form]).values.tolist() == VALUES


FAULTS = {
    "row 3, column 'Höhe' is empty": CLEAN.replace("3e-05", ""),
    "row 4, column 'Höhe' is empty": CLEAN.replace(",0.125", ""),
    r"row 5, column 'load' \('n/a'\) is not a number": "Title\n" + CLEAN.replace("-7", "n/a"),
    r"'nan'\) is not": CLEAN.replace("-7", "nan"),
    r"'1e999'\) is not": CLEAN.replace("-7", "1e999"),
    r"'10²'\) is not": CLEAN.replace("-7", "10²"),
    "--decimal point": "load;Höhe\n1,234;5\n",
    "one decimal mark": "load;Höhe\n0.5;0,5\n",
    "row 2 has 3 cells": CLEAN.replace("0.5", "0,5"),
    "both named": "LOAD,Load,Höhe\n1,2,3\n",
    "no column 'Höhe'.*'height'": CLEAN.replace("Höhe", "height"),
    "no header": "1,2\n3,4\n",
    "row of column names": "",
    r"row 2, column 'load' \('n/a'": CLEAN.replace("0.5,-12", "n/a,n/a"),
    r"row 2, column 'Höhe' \('failed'": CLEAN.replace("-12", "failed"),
    r"row 2, column 'load' \('5 kN'": CLEAN.replace("0.5,-12", "5 kN,3 mm"),
    r"row 4, column 'load' \('kN'": CLEAN.replace("-7,0.125", "kN,mm"),
    r"row 2, column 'load' \('-'": "run,load,Höhe\n1,-,-\n2,3,4\n",
    "no rows": "load,Höhe\n",
    "'Total'": "id,load,Höhe\n1,1,2\nTotal,1,2\n",
    "row 5 is the sum": "load,Höhe\n1,2\n1,3\n2,4\n4,9\n",
    "quotation": 'load,Höhe,note\n1,2,"a\n3,4,b\n5,6,c"\n',
    "not a text file": b"\x89PNG\0\0\0\0" * 9 + b"x",
    "old .xls": b"\xd0\xcf\x11\xe0....",
    "not a readable xlsx": FORMS["xlsx"][:900],
    "--sheet": workbook(a=[NAMES, [1, 2]], b=[NAMES, [3, 4]]),
    "sheet 'a': row 2, column 'Höhe' is empty.*formula": workbook(a=[NAMES, [1, "=A2*2"]]),
    "2024-05-01": workbook(a=[NAMES, [1, datetime.date(2024, 5, 1)]]),
}


@pytest.mark.parametrize("cause", FAULTS)
def test_every_fault_is_named(read, cause):
    with pytest.raises(InputError, match=cause):
        read(FAULTS[cause])


def test_options_settle_what_the_file_leaves_open(read):
    assert read(FAULTS["--decimal point"], decimal=".").values.tolist() == [[1234, 5]]
    assert read(FAULTS["--decimal point"], decimal=",").values.tolist() == [[1.234, 5]]
    assert read(FAULTS["--sheet"], sheet="B").values.tolist() == [[3, 4]]
    russian = "вес,y\n1,2\n".encode("cp1251")
    assert read(russian, ["вес"], encoding="cp1251").values.tolist() == [[1]]
    with pytest.raises(InputError, match="--encoding"):
        read(russian, ["вес"])
    with pytest.raises(InputError, match="Unknown encoding"):
        read(CLEAN, encoding="ansi-x")


def test_a_full_width_point_is_a_point(read):
    assert read("load,Höhe\n１０．８６４,0.5").values.tolist() == [[10.864, 0.5]]


def test_the_other_column_and_row_numbers(read):
    table = read("Title\n\n" + CLEAN.replace("\n-7", "\n\n-7"), ["HÖHE"], and_other=True)
    assert table.names == ("Höhe", "load")
    assert table.rows.tolist() == [4, 5, 7]
    assert np.array_equal(table.values[:, ::-1], VALUES)
    with pytest.raises(InputError, match="--output"):
        read(FORMS["other columns"], ["load"], and_other=True)


@settings(derandomize=True, deadline=None, max_examples=60, database=None)
@given(st.floats(allow_nan=False, allow_infinity=False))
def test_every_float_is_read_back_exactly_with_either_mark(number):
    assert interpretations(repr(number))["."] == number
    assert interpretations(repr(number).replace(".", ","))[","] == number
