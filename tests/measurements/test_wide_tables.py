"""Times across the header, matrices, sheets with several tables, and specimens that differ in size."""
# ruff: noqa: E501  (a sample file reads best on one line)

import csv
import io
import re
from datetime import date, time
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from lab_files import ONE, TWO, assert_holds, refusal, save_text, save_workbook

import rewet_opt as ro

DAHAL = Path(__file__).parents[3] / "shared" / "data" / "measured" / "dahal2026"
MASSES = " / A,900,900.4,900.8,901.5 / B,1100,1100.5,1100.9,1101.6"
GAINS = " / A,0.4,0.8,1.5 / B,0.5,0.9,1.6"
PROFILES = [(1, 0.2, 0.3), (1, 0.5, 0.1), (1, 0.9, 0.0), (4, 0.2, 0.35), (4, 0.5, 0.2), (4, 0.9, 0.05)]
BY_TIME = ",2,5,9 / 1,0.3,0.1,0 / 4,0.35,0.2,0.05"
BY_DEPTH = ",1,4 / 2,0.3,0.35 / 5,0.1,0.2 / 9,0,0.05"


def assert_profiles(data):
    found = sorted(zip(np.round(24 * data.time, 9), data.position, data.value, strict=True))
    np.testing.assert_allclose(found, PROFILES)


@pytest.mark.parametrize(
    "text",
    [
        "Mass [g] / Specimen,0,30 min,2 h,1 d" + MASSES,
        "Mass [g] / Specimen,dry,30min,1 h 60 min,Day 1" + MASSES,
        ",Mass (g) / ,Time (h) / Sample ID,0,0.5,2,24" + MASSES,
        "Specimen,Mass (g),,, / ,0 h,0.5 h,2 h,24 h" + MASSES,
        "Mass [g] / Specimen \\ time [min],0,30,120,1 day" + MASSES,
        "Mass [g] / time [min],0,30,120,1440" + MASSES,
        "Mass [g] / Specimen,0,30,2,1 / ,min,min,h,d" + MASSES,
        "Mass [g] / ,Minutes,,Hours, / Specimen,0,30,2,24" + MASSES,
        "Mass (g) at time (min) / Specimen,0,30,120,1440" + MASSES,
        "Masse (g) / Éprouvette,m0,30 min,2 heures,1 jour" + MASSES,
        "Mass [g] / Specimen,Oven dry,30 min,2 h,1 d / C" + MASSES,
        "Mass [g] / Specimen,46083.375,46083.39583333,46083.45833333,46084.375" + MASSES,
        "Mass [g] / Bucket,0 min,30 min,2 h,1 d" + MASSES,
        "Mass [g] / ,0:00:00,0:30:00,2:00:00,24:00:00" + MASSES,
        "Mass [g] / Specimen,13.03.2026 09:00,13.03.2026 09:30,13.03.2026 11:00,14.03.2026 09:00" + MASSES,
        "Specimen,mass 0 min [g],mass 30 min [g],mass 2 h [g],mass 24 h [g]" + MASSES,
        "Specimen,gain_30min_g,gain_2h_g,gain_1d_g" + GAINS,
        "Mass gain [g] / Specimen,t = 0.5 h,t = 2 h,t = 24 h" + GAINS + " / Mean,0.45,0.85,1.55 / SD,0.07,0.07,0.07",
        "Mass [g] / ID,Height [mm],Cast,Dry mass [g],30 min,2 h,1 d,Remarks / A,50,2026-01-05,900,900.4,900.8,901.5,ok / B,51,2026-01-05,1100,1100.5,1100.9,1101.6",
        "Mass gain [g] / Specimen,30 min,2 h,1 d / A,0.4,0.8,1.5 /  / Specimen,30 min,2 h,1 d / B,0.5,0.9,1.6",
        "Mass gain [g] / Specimen,0,30 min,2 h,1 d / A,0,0.4,0.8,1.5 /  / B,0,0.5,0.9,1.6",
    ],
)  # fmt: skip
def test_a_row_for_each_specimen(tmp_path, text):
    data = ro.read_measurements(save_text(tmp_path, text), area=100)
    assert_holds(data, TWO)
    assert (data.specimen, data.notes) == (tuple("AAABBB"), ())


@pytest.mark.parametrize("names", [("M,1", "M,2"), ("M,1", ",2"), ("M,", "M,")])
def test_rows_with_one_name_are_not_one_specimen(tmp_path, names):
    text = f"Gain [g] / Mix ID,Slot,30 min,2 h,1 d / {names[0]},0.4,0.8,1.5 / {names[1]},0.5,0.9,1.6"
    data = ro.read_measurements(save_text(tmp_path, text), area=100)
    assert list(data.by_specimen("uptake")) == ["M 1", "M 2"]


@pytest.mark.parametrize(
    "text",
    [
        "Water content / Time(h)/Dist. from the bottom (mm)" + BY_TIME,
        "Water content / Depth [mm] \\ Time [h]" + BY_DEPTH,
        "Saturation / t/h \\ x/mm" + BY_TIME,
        'Saturation / "Time (h)\nDepth (mm)"' + BY_TIME,
        "Saturation / Time (h) → Depth (mm) ↓" + BY_DEPTH,
        "Saturation: position (mm) vs time (h)" + BY_DEPTH,
        "Saturation / ,Distance [mm] / Time [h]" + BY_TIME,
        "Saturation / Factor:,0.8 / ,Time [h] / x [mm]" + BY_DEPTH,
        "Saturation [%] / Time [h]/x [mm],9,5,2 / 4,5,20,35 / 1,0,10,30 / Avg (1 h on),2.5,15,32",
    ],
)
def test_a_matrix_of_time_by_position(tmp_path, text):
    data = ro.read_measurements(save_text(tmp_path, text))
    assert_profiles(data)
    assert data.notes == ()


@pytest.mark.parametrize(
    "text",
    [
        "Water content / Time (h)/Distance (mm)" + BY_DEPTH,
        "Water content / Distance (mm)/Time (h)" + BY_TIME,
        "Time (h)/Distance (mm)" + BY_TIME,
    ],
)
def test_a_matrix_that_leaves_a_doubt_is_read_by_the_second_try(tmp_path, text):
    path = save_text(tmp_path, text)
    assert_profiles(ro.read_measurements(path, **refusal(path)[1][0]))


def test_all_that_a_table_lacks_is_asked_at_once(tmp_path):
    path = save_text(tmp_path, "Specimen,0,30,120,1440" + MASSES)
    message, lines = refusal(path, area=100)
    assert re.search(r'units.time = "min".*units.mass = "g"', message, re.DOTALL)
    assert_holds(ro.read_measurements(path, area=100, **lines[0], units={"time": "min", "mass": "g"}), TWO)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Mass [g] / Specimen/time [min],0,30,2 h,1" + MASSES, "row 2, column 5: '1' is out of order"),
        ("Mass [g] / Specimen,0 h,0.5 h,2 h,24 h" + MASSES.replace("900.8", "9OO.8"), "row 3, column 4: '9OO.8'"),
        ("Mass [g] / Specimen;0.5 h;2 h;24 h" + MASSES.replace(",", ";"), "more cells than it has headings"),
        ("Mass [g] / Specimen,0 h,0.5 h,2 h,1 month" + MASSES, "'1 month'"),
        ("Mass [g] / Specimen,0 h,0.5 h,2 h,1 d" + MASSES + " / gain,0,1,2,3", "'gain' names a quantity"),
        (",Mass [g],,Gain [g], / Specimen,0 h,1 h,0 h,1 h / A,900,901,0,1", "several titles"),
        ("Mass [g] / Specimen,02/03/2026 09:00,02/03/2026 09:30,02/03/2026 11:00,03/03/2026 09:00" + MASSES, "day or the month"),
    ],
)  # fmt: skip
def test_a_wide_table_that_cannot_be_trusted_is_refused(tmp_path, text, cause):
    assert cause in refusal(save_text(tmp_path, text), area=100)[0]


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("Saturation / Time (h)/x (mm),,5,9 / 1,0.3,0.1,0 / 4,0.35,0.2,0.05", 2),
        ("gain 1 d [g],gain 2 h [g],gain 30 min [g],gain 0 min [g],Specimen / 1.5,0.8,0.4,0,A", 1),
    ],
)
def test_a_column_before_the_first_heading_is_not_dropped_silently(tmp_path, text, column):
    try:
        said = ro.read_measurements(save_text(tmp_path, text), area=100).notes[0]
    except ro.InputError as error:
        said = str(error)
    assert f"column {column}" in said


def test_columns_are_read_under_their_own_title(tmp_path):
    path = save_text(
        tmp_path, ",Mass [g],,,Uptake [mm] / Specimen,0.5 h,2 h,1 d,0.5 h,2 h,1 d / A,7,8,9,0.04,0.08,0.15"
    )
    assert_holds(ro.read_measurements(path, columns={"uptake": "5-7"}), ONE)


def test_what_is_left_out_of_a_wide_table_is_named(tmp_path):
    text = "Gain [g] / Specimen,30 min,1 h,2 h,later,1 d / A,0.4,spilled,0.8,1,1.5 / B,0.5,,0.9,1,1.6"
    data = ro.read_measurements(save_text(tmp_path, text), area=100)
    assert_holds(data, TWO)
    assert [note.split(":")[0] for note in data.notes] == ["Skipped column 5", "Skipped row 3, column 3"]


@pytest.mark.parametrize("columns", [{"ignore": "7 d"}, {"mass_gain": "2-4"}, {"mass_gain": [2, 3, 4]}])
def test_options_pick_from_a_wide_table(tmp_path, columns):
    path = save_text(tmp_path, "Gain [g] / Specimen,30 min,2 h,1 d,7 d / A,0.4,0.8,1.5,9 / B,1,2,3,4")
    for rows in ({"where": {"Specimen": "A"}}, {"rows": [2, 3]}, {"skip_rows": 4}):
        assert_holds(ro.read_measurements(path, area=100, columns=columns, **rows), ONE)


START = [date(2026, 3, 2), time(13)]
TIMES = [0, 30, 120, "1 Days"]
WEIGHINGS = [
    [None, None, None, "Measured Mass of the Specimen (g)"],
    ["Mix ID", "Start Date", "Start Time", *TIMES],
    ["0.5-1d-1", *START, 900, 900.2, 900.4, 900.75],
    ["0.5-1d-2", *START, 1100, 1100.5, 1100.9, 1101.6],
    [],
    [None, None, None, "Mass gain (g)"],
    ["Mix ID", "Base Area (cm2)", None, *TIMES],
    ["0.5-1d-1", 50, None, 0, 0.2, 0.4, 0.75],
    ["0.5-1d-2", 100, None, 0, 0.5, 0.9, 1.6],
]
MATRIX = [["Water content"], ["Time(h) / Dist. (mm)", 2, 5, 9], [1, 0.3, 0.1, 0], [4, 0.35, 0.2, 0.05]]
SIZES = {"0.5-1d-1": {"area": "50 cm^2", "length": "21 mm"}, "0.5-1d-2": {"diameter": "112.838 mm"}}


def test_every_table_of_a_workbook_is_listed_with_the_line_that_reads_it(tmp_path):
    summary = [["Mix ID", "Height (mm)", "Dry mass (g)"], ["A", 21, 900], []]
    summary += [["Time", "Absorption (cm)"], ["(h)", "A", "B"]]
    summary += [[hours, a, b] for (hours, a), (_, b) in zip(TWO[:3], TWO[3:], strict=True)]
    summary += [[], ["Gravimetric", "Xray", "Remarks", "Mix"], [0.4, 0.5, "ok", "A"]]
    path = save_workbook(tmp_path / "book.xlsx", Summary=summary, Raw=WEIGHINGS, Xray=MATRIX)
    message, (uptake, masses, gains, profiles) = refusal(path)
    assert "mass gain of 2 specimens, 30 min to 1 d" in message
    assert_holds(ro.read_measurements(path, **uptake), TWO)
    assert_holds(ro.read_measurements(path, **masses, specimens=SIZES), TWO)
    assert_holds(ro.read_measurements(path, **gains), TWO)  # with the areas in its own column
    assert_profiles(ro.read_measurements(path, **profiles))


def test_a_repeated_header_under_another_title_is_another_table(tmp_path):
    text = "Mass gain [g] / t [h],A / 0.5,0.4 / 2,0.8 / 24,1.5 /  / Uptake [mm] / t [h],A / 0.5,0.04 / 2,0.08 / 24,0.15"
    path = save_text(tmp_path, text)
    masses, depths = refusal(path, area=100)[1]
    assert_holds(ro.read_measurements(path, area=100, **masses), ONE)
    assert_holds(ro.read_measurements(path, **depths), ONE)


def test_forty_sheets_are_named_in_a_short_message(tmp_path):
    sheets = {f"Mix{n}": [["t [h]", "front [cm]"], [1, n]] for n in range(1, 41)}
    message, _ = refusal(save_workbook(tmp_path / "book.xlsx", **sheets))
    assert all(re.search(rf"{name}\b", message) for name in sheets)


@pytest.mark.slow
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(("separator", "mark"), [(",", "."), (",", ","), (";", ","), ("\t", ","), ("|", ".")])
@pytest.mark.parametrize("day", ["%d.%m.%Y", "%m/%d/%y", "%d %b %Y"])
def test_wide_tables_saved_as_text(tmp_path, encoding, separator, mark, day):
    def spell(cell):
        if isinstance(cell, float):
            return str(cell).replace(".", mark)
        return f"{cell:{day}}" if isinstance(cell, date) else cell

    text = io.StringIO()
    csv.writer(text, delimiter=separator).writerows(map(spell, row) for row in [*WEIGHINGS, [], *MATRIX])
    path = tmp_path / "sheet.csv"
    path.write_bytes(text.getvalue().encode(encoding))
    masses, gains, profiles = refusal(path)[1]
    assert_holds(ro.read_measurements(path, **masses, specimens=SIZES), TWO)
    assert_holds(ro.read_measurements(path, **gains), TWO)
    assert_profiles(ro.read_measurements(path, **profiles))


SIDE_BY_SIDE = "t [h],gain A [g],gain B [g],sd [g] / 0.5,0.2,0.5,0.1 / 2,0.4,0.9,0.1 / 24,0.75,1.6,0.1"


def test_each_specimen_has_its_own_area(tmp_path):
    sizes = {"a": {"area": 50, "length": "21 mm"}, "B": {"length": 3}}
    data = ro.read_measurements(save_text(tmp_path, SIDE_BY_SIDE), area=100, specimens=sizes)
    assert_holds(data, TWO)
    assert data.sd.tolist() == pytest.approx([0.002] * 3 + [0.001] * 3)
    lengths = {name: size.length for name, size in data.weighing.specimens.items()}
    assert lengths == pytest.approx({"A": 2.1, "B": 3})


@pytest.mark.parametrize(
    ("name", "cause"),
    [("C", "'C', which is not in the file. Its specimens are 'A', 'B'"), ("A", "not for 'B'")],
)
def test_sizes_must_match_the_specimens(tmp_path, name, cause):
    assert cause in refusal(save_text(tmp_path, SIDE_BY_SIDE), specimens={name: {"area": 50}})[0]


def test_a_size_may_be_of_a_specimen_that_is_left_out(tmp_path):
    path = save_text(tmp_path, "Gain [g] / Specimen,30 min,2 h,1 d" + GAINS)
    data = ro.read_measurements(path, where={"Specimen": "A"}, specimens={n: {"area": 100} for n in "AB"})
    assert list(data.weighing.specimens) == ["A"]


def test_sizes_on_the_command_line(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_workbook("book.xlsx", Raw=WEIGHINGS)
    line = re.search("--set '(.*)'", cli("check", "book.xlsx").err)[1]
    keys = [line, "specimens.0.5-1d-1.area=50 cm^2", 'specimens."0.5-1d-2" = { area = 10, length = "2 cm" }']
    assert cli("init", "book.xlsx", *(part for key in keys for part in ("--set", key))).status == 0
    key = 'specimens."0.5-1d-2".area'
    assert_holds(ro.load_problem("book.toml", {f"experiment.{key}": 100}).experiments[0].data, TWO)
    assert "0.5-1d-2: 100 cm², 20 mm long" in cli("check", "book.toml", "--set", f"{key}=100 cm^2").out


@pytest.mark.slow
@pytest.mark.skipif(not DAHAL.is_dir(), reason=f"the measured data are not in {DAHAL}")
def test_a_real_workbook():
    path = DAHAL / "Summary_Dataset_Experimental.xlsx"
    lines = refusal(path)[1]
    summary = openpyxl.load_workbook(path, read_only=True, data_only=True).worksheets[0]
    rows = summary.iter_rows(min_row=3, max_row=11, values_only=True)
    sizes = {f"{row[1]}-{row[0][-1]}": {"area": row[12]} for row in rows}
    weighings = next(each for each in lines if each.get("table", {}).get("rows") == [3, 11])
    data = ro.read_measurements(path, **weighings, specimens=sizes)
    expected = np.loadtxt(DAHAL / "uptake.csv", delimiter=",", skiprows=2)
    np.testing.assert_allclose(1440 * data.time, np.tile(expected[:, 0], 9))
    np.testing.assert_allclose(data.value, expected[:, 1:].T.ravel(), atol=0.001)
    assert {"sheet": "LS_Xray_Quantified_Scaled"} in lines
    profiles = ro.read_measurements(path, sheet="LS_Xray_Quantified_Scaled")
    assert (len(profiles), set(profiles.kind)) == (26 * 780, {"water_content"})
    assert (1440 * profiles.time.max(), profiles.position.max()) == pytest.approx((181, 2.46398))
