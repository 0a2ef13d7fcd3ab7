"""Tables written in random dialects read back as what was written, and damaged ones never crash."""

import contextlib
import csv
import io
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rewet_opt import InputError, read_measurements

SEEDED = settings(derandomize=True, deadline=None, database=None, max_examples=300)
AREA = 80.0  # cm²
START = datetime(2025, 12, 30, 8, 15)
DATES = ["%Y-%m-%d %H:%M", "%d.%m.%Y %H:%M:%S", "%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p", "%d %b %Y %H:%M"]
# A name, a unit, and what to write for a number of minutes.
TIMES = [
    ("time", "s", lambda minutes: 60 * minutes),
    ("Elapsed time", "min", lambda minutes: minutes),
    ("t", "hours", lambda minutes: minutes / 60),
    ("sqrt time", "min^0.5", lambda minutes: minutes**0.5),
    *(
        ("Date", "", lambda minutes, form=form: f"{START + timedelta(minutes=minutes):{form}}")
        for form in DATES
    ),
]
# A name, a unit, and what to write for a dry mass and a gain in grams.
READINGS = [
    ("mass", "g", lambda dry, gain: dry + gain),
    ("Weight", "kg", lambda dry, gain: (dry + gain) / 1000),
    ("mass gain", "mg", lambda dry, gain: 1000 * gain),
    ("uptake", "mm", lambda dry, gain: 10 * gain / AREA),
    ("absorption", "kg/m²", lambda dry, gain: 10 * gain / AREA),
]
HEADINGS = ["{} [{}]", "{} ({})", "{}_{}", "{} / {}", "{}, {}", "{} in {}", "unit row"]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("dialects")


@st.composite
def lab_tables(draw):
    """Rows of cells, and the (specimen, minutes, gain) that they hold."""
    minutes = [0, *sorted(draw(st.sets(st.integers(1, 50_000), min_size=2, max_size=6)))]
    names = draw(st.sampled_from(["A", "AB", "ABCD", "123", "FGH"]))
    steps = st.lists(st.integers(1, 900), min_size=len(minutes) - 1, max_size=len(minutes) - 1)
    gains = {name: [0, *(np.cumsum(draw(steps)) / 100).tolist()] for name in names}
    dry = {name: draw(st.integers(20_000, 400_000)) / 100 for name in names}
    (time_name, time_unit, time_of), (name, unit, reading_of) = (
        draw(st.sampled_from(TIMES)),
        draw(st.sampled_from(READINGS)),
    )
    taken = [(each, t, gain) for each in names for t, gain in zip(minutes, gains[each], strict=True)]
    if draw(st.booleans()):
        titles = [("specimen", ""), (time_name, time_unit), (name, unit)]
        rows = [[each, time_of(t), reading_of(dry[each], gain)] for each, t, gain in taken]
    else:
        titles = [(time_name, time_unit), *((f"{name} {each}", unit) for each in names)]
        rows = [
            [time_of(t), *(reading_of(dry[each], gains[each][i]) for each in names)]
            for i, t in enumerate(minutes)
        ]
    if draw(st.booleans()):
        titles.append(("Remarks", ""))
        rows = [[*row, draw(st.sampled_from(["", "ok", 'tray 2; "wet", cold', "20 °C"]))] for row in rows]
    form, case = draw(st.sampled_from(HEADINGS)), draw(st.sampled_from([str, str.upper, str.title]))
    if form == "unit row":
        header = [[case(title) for title, _ in titles], [own for _, own in titles]]
    else:
        header = [[case(form.format(title, own) if own else title) for title, own in titles]]
    order = draw(st.permutations(range(len(titles))))
    rows = [[row[i] for i in order] for row in header + draw(st.permutations(rows))]
    rows.insert(draw(st.integers(len(header), len(rows))), [""] * len(titles))
    above = draw(
        st.sampled_from([[], [["Prüfung 7: mass against time"], []], [["Operator", "AB"], ["Mix", 3]]])
    )
    return above + rows, [each for each in taken if each[1]]


def assert_reads_back(path, expected):
    data = read_measurements(path, area=AREA)
    found = sorted(zip(data.specimen, np.rint(1440 * data.time), AREA * data.value, strict=True))
    assert [each[:2] for each in found] == [each[:2] for each in expected]
    np.testing.assert_allclose([each[2] for each in found], [each[2] for each in expected], rtol=1e-6)
    assert data.notes == ()


@pytest.mark.slow
@SEEDED
@given(
    lab_tables(),
    st.sampled_from([",", ";", "\t", "|"]),
    st.sampled_from([(".", ""), (",", ""), (".", ","), (",", "."), (",", " ")]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.sampled_from(ENCODINGS),
    st.booleans(),
)
def test_text_in_any_dialect_reads_back(
    folder, table, separator, marks, line_end, quoting, encoding, declared
):
    rows, expected = table
    spelling = str.maketrans({".": marks[0], ",": marks[1]})
    text = io.StringIO(newline="")
    text.write(f"sep={separator}{line_end}" * declared)
    writer = csv.writer(text, delimiter=separator, lineterminator=line_end, quoting=quoting)
    writer.writerows(
        [c if isinstance(c, str) else f"{c:,.9f}".translate(spelling) for c in row] for row in rows
    )
    (folder / "table.csv").write_bytes(text.getvalue().encode(encoding))
    assert_reads_back(folder / "table.csv", expected)


@pytest.mark.slow
@settings(SEEDED, max_examples=40)
@given(lab_tables())
def test_a_workbook_reads_back(folder, table):
    book = openpyxl.Workbook()
    sheet = book.create_sheet("Data")
    for row in table[0]:
        sheet.append(row)
    book.save(folder / "table.xlsx")
    assert_reads_back(folder / "table.xlsx", table[1])


SHEETS = sorted((Path(__file__).parents[2] / "data" / "lab-sheets").iterdir())
SAMPLES = [
    path.read_bytes().decode("utf-16" if path.suffix == ".txt" else "latin-1")[:260] for path in SHEETS
]
SAMPLES += ["t [h]  x [mm]  saturation  sd\n1      2       0.5         0.1\n1      4       0.2         0.1\n"]
SAMPLES += ["Date,Time,front [mm],± [mm]\n13/03/26,09:00,0,0\n,10:00,2,0.1\n14/03/26,9:00 AM,3,0.1\n"]
SCRAPS = [
    "",
    "\n",
    ",",
    ";",
    "\t",
    " ",
    '"',
    "0",
    "-",
    ":",
    ".",
    "e999",
    "e200",
    "[",
    "dry",
    "sd",
    "√",
    "1 h",
    "٣",
    "%",
]


@pytest.mark.slow
@settings(SEEDED, max_examples=400)
@given(
    st.sampled_from(SAMPLES),
    st.lists(
        st.tuples(st.integers(0, 260), st.sampled_from([0, 0, 1, 5, 300]), st.sampled_from(SCRAPS)),
        max_size=5,
    ),
)
def test_a_damaged_file_is_read_or_refused(folder, text, edits):
    for place, length, scrap in edits:
        place %= len(text) + 1
        text = text[:place] + scrap + text[place + length :]
    (folder / "damaged.csv").write_bytes(text.encode())
    with contextlib.suppress(InputError):
        assert len(read_measurements(folder / "damaged.csv", area=AREA)) > 0
