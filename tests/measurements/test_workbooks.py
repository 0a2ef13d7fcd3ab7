"""A table gives the same readings however its workbook is saved."""

import random
import shutil
import subprocess
import zipfile
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from lab_files import refusal
from openpyxl.utils.datetime import CALENDAR_MAC_1904

import rewet_opt as ro

AWKWARD = Path(__file__).parent / "awkward"
OFFICE = shutil.which("soffice") or shutil.which("libreoffice")
MINUTES = [1, 5, 10, 30, 60, 120, 360, 1440, 2880, 4320, 10080]
LAST_UPTAKE = 25.1 / (25 * np.pi)  # cm, from 950 g to 975.1 g on a disc 100 mm across
SHEETS = 40


@pytest.mark.parametrize(
    ("name", "minutes"),
    [
        ("days-shown.xlsx", [*MINUTES[:7], 1860, 2880, 4320, 7200, 10080]),
        ("days-shown.ods", [*MINUTES[:7], 1860, 2880, 4320, 7200, 10080]),
        ("minutes-seconds.ods", MINUTES),
        ("unit-in-format.xlsx", MINUTES),
        ("unit-in-format-days.xlsx", MINUTES),
        ("empty-fill-style.xlsx", MINUTES),
        ("strict.xlsx", MINUTES),
        ("filtered.xlsx", MINUTES),
        ("logger-toa5.dat", MINUTES),
        ("error-cells.ods", [minutes for minutes in MINUTES if minutes not in (30, 1440)]),
        ("offset-table.ods", [minutes for minutes in MINUTES if minutes != 120]),
    ],
)
def test_an_awkward_workbook_is_read(name, minutes):
    data = ro.read_measurements(AWKWARD / name, diameter="100 mm")
    assert (1440 * data.time).tolist() == pytest.approx(minutes)
    assert data.value[-1] == pytest.approx(LAST_UPTAKE)


def test_a_timestamp_that_is_shown_as_a_clock_time(tmp_path):
    path = AWKWARD / "timestamp-shown-as-clock.ods"
    minutes = [1, 5, 10, 30, 90, 180, 360, 1440, 2880, 4320, 10080]
    assert (1440 * ro.read_measurements(path).time).tolist() == pytest.approx(minutes)
    # LibreOffice can write a time just short of a full hour with minutes below 0.
    path = edited(path, tmp_path / "a.ods", "content.xml", b"PT1106073H00M00S", b"PT1106073H0-1M59.99S")
    assert 1440 * ro.read_measurements(path).time[-2] == pytest.approx(4320, abs=0.001)


def test_error_cells_are_named():
    (facts,) = ro.read_measurements(AWKWARD / "error-cells.ods", diameter="100 mm").note_facts.values()
    assert (facts["reason"], facts["rows"], facts["columns"]) == ("not_a_number", [6, 10], [2])


def test_a_web_page_is_no_workbook():
    assert "HTML" in refusal(AWKWARD / "html-table.xls")[0]


def edited(path, target, part, old, new):
    with zipfile.ZipFile(path) as source, zipfile.ZipFile(target, "w") as copy:
        assert old in source.read(part)
        for name in source.namelist():
            copy.writestr(name, source.read(name).replace(old, new) if name == part else source.read(name))
    return target


# Ways to write a time: the heading, and from the minutes to the cell's value and number format.
START = datetime(2026, 3, 2, 9)
TIMES = [
    ("Time (min)", lambda minutes: (minutes, "General")),
    ("Time", lambda minutes: (minutes, '0" min"')),
    ("Time", lambda minutes: (minutes / 60, r"0.00\ \h")),
    ("Time (min)", lambda minutes: (minutes // 1440, '0" d"') if minutes >= 1440 else (minutes, "0")),
    ("Elapsed", lambda minutes: (timedelta(minutes=minutes), "[h]:mm:ss")),
    ("Elapsed", lambda minutes: (minutes / 1440, 'd" d "hh:mm' if minutes >= 1440 else "hh:mm")),
    ("Time (mm:ss)", lambda minutes: (minutes / 1440, "[mm]:ss")),
    ("Date", lambda minutes: (START + timedelta(minutes=minutes), "dd.mm.yyyy hh:mm")),
    ("Time", lambda minutes: (START + timedelta(minutes=minutes), "hh:mm")),
]
# Ways to write a reading, from its value in cm or as a fraction.
READINGS = [
    ("Uptake (mm)", lambda value: (10 * value, "0.0")),
    ("Uptake", lambda value: (10 * value, '0.00" mm";[Red]-0.00" mm"')),
    ("Uptake", lambda value: (10 * value, 'General" kg/m²"')),
    ("Mass", lambda value: (1900 + 100 * value, '#,##0.00" g"')),
    ("Mass", lambda value: (1900 + 100 * value, '0.000," kg"')),
    ("Mass (g)", lambda value: (1900 + 100 * value, "0.00E+00")),
]


def generate(path, seed):
    """Save a random sheet. Give the minutes and the uptake that it holds, and the rows to warn of."""
    rng, book = random.Random(seed), openpyxl.Workbook()
    (time_name, time_cell), (name, cell) = TIMES[seed % len(TIMES)], rng.choice(READINGS)
    minutes = [0, *sorted(rng.sample(range(1, 1440), 5)), 1440, 2880, 59 * 1440, 60 * 1440, 61 * 1440]
    uptake = [round(0.003 * time**0.5, 4) for time in minutes]
    book.epoch = CALENDAR_MAC_1904 if rng.random() < 0.2 else book.epoch
    sheet, top, left = book.active, rng.randint(1, 4), rng.randint(1, 3)
    sheet.cell(top, left, time_name), sheet.cell(top, left + 1, name)
    for row, pair in enumerate(zip(map(time_cell, minutes), map(cell, uptake), strict=True), top + 1):
        for column, (value, number_format) in enumerate(pair, left):
            sheet.cell(row, column, value).number_format = number_format
    hidden, wrong = rng.sample(range(1, len(minutes)), 2)
    sheet.row_dimensions[top + 1 + hidden].hidden = True
    sheet.cell(top + 1 + wrong, left + 1, "#N/A")
    book.create_sheet("Old").append(["Time (min)", "Uptake (mm)"])
    book["Old"].append([1, 2])
    book["Old"].sheet_state = "hidden"
    book.save(path)
    del minutes[wrong], uptake[wrong]
    return minutes[1:], uptake[1:], {"hidden": [top + 1 + hidden], "not_a_number": [top + 1 + wrong]}


def assert_reads_as(path, minutes, uptake, warned):
    data = ro.read_measurements(path, area=100)
    assert (1440 * data.time).tolist() == pytest.approx(minutes), path.name
    assert data.value.tolist() == pytest.approx(uptake), path.name
    assert {facts["reason"]: facts["rows"] for facts in data.note_facts.values()} == warned, path.name


@pytest.mark.parametrize("seed", range(2 * len(TIMES)))
def test_a_generated_xlsx_reads_alike_whether_or_not_openpyxl_opens_it(tmp_path, seed):
    expected = generate(tmp_path / "a.xlsx", seed)
    assert_reads_as(tmp_path / "a.xlsx", *expected)
    path = edited(tmp_path / "a.xlsx", tmp_path / "b.xlsx", "xl/styles.xml", b"</fills>", b"<fill/></fills>")
    with pytest.raises(TypeError):
        openpyxl.load_workbook(path)
    assert_reads_as(path, *expected)


@pytest.mark.slow
@pytest.mark.skipif(not OFFICE, reason="LibreOffice, which converts the workbooks, is not installed")
@pytest.mark.parametrize("kind", ["ods", "xls", "xlsx"])
def test_generated_sheets_read_alike_in_every_format(tmp_path, kind):
    expected = {
        tmp_path / f"{seed}.xlsx": generate(tmp_path / f"{seed}.xlsx", seed) for seed in range(SHEETS)
    }
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    command = [OFFICE, profile, "--headless", "--convert-to", kind, "--outdir", tmp_path / "saved", *expected]
    subprocess.run(command, check=True, capture_output=True, timeout=300)
    for path, readings in expected.items():
        assert_reads_as(tmp_path / "saved" / f"{path.stem}.{kind}", *readings)
