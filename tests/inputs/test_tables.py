"""The shared reader: packings, workbooks, bad rows, thousands separators and limits."""

import contextlib
import gzip
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from table_support import PACKINGS, ods, xls, xlsx, zipped

from geocache import InputError
from geocache.demand.popularity_files import read_popularity
from geocache.inputs.bad_rows import BadRows
from geocache.inputs.delimited import parse_sheet

ROWS = [["name", "views"], ["Café", 1200], ["b", 30.5]]
FORMS = {
    "text": "name,views\nCafé,1200\nb,30.5\n".encode(),
    "xlsx": xlsx(ROWS),
    "xls": xls(ROWS),
    "ods": ods(ROWS),
    "parquet": pd.DataFrame(ROWS[1:], columns=ROWS[0]).to_parquet(),
}


@pytest.fixture
def read(tmp_path):
    def popularity(content, notes=None):
        (tmp_path / "p").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_popularity(tmp_path / "p", [] if notes is None else notes)

    return popularity


@pytest.mark.parametrize("packing", PACKINGS)
@pytest.mark.parametrize("form", FORMS)
def test_every_format_in_every_packing(read, form, packing):
    weights, _, names = read(PACKINGS[packing](FORMS[form]))
    assert (weights.tolist(), names) == ([1200, 30.5], ["Café", "b"])


@pytest.mark.parametrize(
    ("title", "cells", "weights"),
    [
        *(
            ("weight", [f"1{mark}234{mark}567", f"2{mark}500", "30"], [1234567, 2500, 30])
            for mark in ",. '\xa0"
        ),
        ("views", ["1,234", "30"], [1234, 30]),
        ("views", ["1.234", "30"], [1234, 30]),
        ("weight", ["1,200", "30"], [1200, 30]),
        ("weight", ["1,234.5", "2"], [1234.5, 2]),
        ("weight", ["1.234,5", "2"], [1234.5, 2]),
        ("weight", ["1,234", "0,5"], [1.234, 0.5]),
        ("views", ["12,34,567", "1,000"], [1234567, 1000]),
        ("weight", ["12,5 %", "50%"], [12.5, 50]),
    ],
)
def test_thousands_separators(read, title, cells, weights):
    notes = []
    text = f"name;{title}\n" + "".join(f"a;{cell}\n" for cell in cells)
    assert (read(text, notes)[0].tolist(), notes) == (weights, [])


def test_a_likely_separator_is_taken_with_a_warning(read):
    notes = []
    assert read('name,weight\na,"1,234"\nb,30\n', notes)[0].tolist() == [1234, 30]
    assert "line 2" in notes[0]
    assert read("name,weight\na,1.234\nb,30\n")[0].tolist() == [1.234, 30]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("name,views\nTotal,9\na,4\nb,5\n", "line 2: a total"),
        ("name,views\na,4\nb,5\n,9\n", "line 4: a total"),
        ("name,views,size\na,4,1\nb,5,1\nc\n", "line 4: the line is cut short"),
        ('name,views\n"a,4\nb,5\n"c",6\n', "line 2: a quotation never ends"),
        (zipped({"a.csv": "1", "b.csv": "2"}), "several files: a.csv, b.csv"),
        (zipped({"a.zip": zipped({"b.csv": "2"})}), "another archive"),
        (zipped({"content.xml": '<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>'}), "XML entities"),
        (ods([[1]], columns=10**9), "over 16,384 columns"),
        (ods([[1]], columns=10**4, rows=10**9), "limit of 30,000,000 cells"),
        (gzip.compress(b"1\n" * 5_000_000) * 21, "limit of 200 MB"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(read, content, message):
    with pytest.raises(InputError, match=f"/p.*{message}"):
        read(content)


def test_bad_rows_are_counted_by_reason():
    text = 'a,b,c\n1,"x,1\n2,"two\nlines",2\n3,y,3,3\n4,z,4\n5\nTotal,,9\n6,"w,6\n'
    bad_rows = BadRows(skip=True)
    sheet = parse_sheet(text, Path("t"), bad_rows).below(0)
    sheet = sheet.with_rows(sheet.rows)
    for row in sheet.rows[2:]:
        sheet.refuse(row, "odd", "")
    assert [row.line for row in sheet.rows[:2]] == [3, 6]
    assert bad_rows.notes() == [
        "t, lines 2, 9: left out 2 with an open quotation.",
        "t, line 5: left out 1 with too many values.",
        "t, line 7: left out 1 cut short.",
        "t, line 8: left out 1 with a total.",
    ]


@given(
    form=st.sampled_from(list(FORMS)),
    packing=st.sampled_from(list(PACKINGS)),
    inside=st.booleans(),
    place=st.floats(0, 1),
    junk=st.binary(max_size=4),
)
def test_a_damaged_table_loads_or_is_refused(read, form, packing, inside, place, junk):
    def damaged(content):
        start = int(place * len(content))
        return content[:start] + junk + content[start + 2 :]

    pack = PACKINGS[packing]
    with contextlib.suppress(InputError):
        weights = read(pack(damaged(FORMS[form])) if inside else damaged(pack(FORMS[form])))[0]
        assert weights.max() > 0
