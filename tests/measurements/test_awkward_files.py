"""What a file states is honoured, what is left out is named, and advice gives the right reading."""
# ruff: noqa: E501  (a sample file reads best on one line)

import re
import tomllib
import zipfile
from datetime import time, timedelta
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from lab_files import ONE, TWO, assert_holds, refusal, save_text, save_workbook

import rewet_opt as ro

AWKWARD = Path(__file__).parent / "awkward"
TEN = [0.5, 1, 2, 4, 6, 12, 24, 48, 72, 168]
GAIN = 1.49 / (25 * np.pi)  # cm, from 1871.42 g to 1872.91 g


@pytest.mark.parametrize(
    ("name", "hours", "last"),
    [
        ("days-hours-minutes.csv", TEN, GAIN),
        ("r-row-names.txt", TEN, 0.018953),
        ("utc-offset.csv", [6, 24, 48], 0.21),
        ("year-first.csv", [0.5, 24, 48], 0.3),
        ("merged-times.xlsx", [0.5, 1, 6] * 2, 0.0735),
        ("elapsed-1904.xlsx", [0.5, 1, 6, 24, 48, 72], 0.2546),
        ("french-cp1252.csv", np.array([1, 5, 10, 20, 30, 60, 120, 180, 240, 300, 360, 1440]) / 60, 0.3795),
        ("sign-and-blanks.csv", TEN, GAIN),
        ("nul-padding.csv", TEN, GAIN),
    ],
)
def test_an_awkward_file_is_read(name, hours, last):
    data = ro.read_measurements(AWKWARD / name, diameter="100 mm")
    np.testing.assert_allclose(24 * data.time, hours)
    assert (data.value[-1], data.notes) == (pytest.approx(last), ())


def gains(header, times):
    rows = (f"{each};{gain}" for each, gain in zip(times, (0, 0.4, 0.8, 1.5), strict=True))
    return f"{header};gain [g] / {' / '.join(rows)}"


@pytest.mark.parametrize(
    "text",
    [
        gains("time (d:hh:mm:ss)", ["0:00:00:00", "0:00:30:00", "0:02:00:00", "1:00:00:00"]),
        gains("Zeit [TT:HH:MM]", ["0:00:00", "0:00:30", "0:02:00", "1:00:00"]),
        gains("time [days:hours:min]", ["0", "0:00:30", "0:02:00", "1:00:00"]),
        gains("time dd:hh:mm", ["00:00:00", "00:00:30", "00:02:00", "01:00:00"]),
        gains("time (h.mm)", ["0.00", "0.30", "2.00", "24.00"]),
        gains("time (hhmm)", [0, 30, "0200", 2400]),
        gains("Date", [f"2026-03-{t}:00.5+0{z}:00" for t, z in (("28T09:00", 1), ("28T09:30", 1), ("28T11:00", 1), ("29T10:00", 2))]),
        "t [h];gain of 100x100 face [g] / 0.5;0.4 / 2;0.8 / 24;1.5",
        gains("time (min:sec)", ["0:00", "30:00", "120:00", "24:00:00"]),
        gains("elapsed", ["00:00:00", "00:30:00", "02:00:00", "1.00:00:00"]),
        gains("time [10³ s]", [0, 1.8, 7.2, 86.4]),
        gains("time (x1000 s)", [0, 1.8, 7.2, 86.4]),
        gains("Date (mm/dd/yyyy)", ["03/02/2026 09:00", "03/02/2026 09:30", "03/02/2026 11:00", "03/03/2026 09:00"]),
        gains("Date (MM.DD.YYYY)", ["03.02.2026 09:00", "03.02.2026 09:30", "03.02.2026 11:00", "03.03.2026 09:00"]),
        gains("Datum (JJ.MM.TT)", ["26.03.02 09:00", "26.03.02 09:30", "26.03.02 11:00", "26.03.03 09:00"]),
        gains("Date", ["26 Mar 02 09:00", "26 Mar 02 09:30", "26 Mar 02 11:00", "26 Mar 03 09:00"]),
        gains("Date", ["7 Mar 2026 09:00 GMT-5", "7 Mar 2026 09:30 GMT-5", "7 Mar 2026 11:00 EST", "8 Mar 2026 10:00 GMT-04:00"]),
        gains("Date", [f"Sat Mar 28 2026 {t}:00 GMT+0100 (CET)" for t in ("09:00", "09:30", "11:00")] + ["Sun Mar 29 2026 10:00:00 GMT+0200 (CEST)"]),
        gains("Date;Time", ["28.03.2026;09:00 UTC+1", "28.03.2026;09:30 UTC+1", "28.03.2026;11:00 UTC+1", "29.03.2026;10:00 UTC+2"]),
        gains("Date;Time zone", ["2026-03-28 09:00;CET", "2026-03-28 09:30;CET", "2026-03-28 11:00;CET", "2026-03-29 10:00;CEST"]),
        gains("Date;UTC offset", ["2026-03-28 09:00;1", "2026-03-28 09:30;1", "2026-03-28 11:00;+1", "2026-03-29 10:00;+02:00"]),
        "t [h];uptake [10⁻³ mm] / 0.5;40 / 2;80 / 24;150",
        '"t [h]" "gain [g]" / "4" 0.5 0.4 / "7" 2 0.8 / "9" 24 1.5',
        "t [h],gain [g] / r1,0.5,0.4 / r2,2,0.8 / r3,24,1.5",
        '"specimen","t [h]","gain [g]" / "1","A",0.5,0.4 / "2","A",2,0.8 / "3","A",24,1.5',
        "t [h];mass / 0;N  +  900.00 g / 0,5;S S     900.40 g / 2;+000900.80  g / 24;G   +  901.50 g",
        "t[h] mass[g] / 0 +  900.00 / 0.5 +  900.40 / 2 +  900.80 / 24 +  901.50",
        "t [h];mass [g] / 0;-   0.50 / 0.5;-   0.10 / 2;+   0.30 / 24;+   1.00",
        "\0\0t [h],gain [g] / \x020.5,0.4\0\0\x03 / \0\0\0\0\0\0 / 2\0,0.8 / 24,1.5",
        "Hours,Minutes,gain [g] / 0,30,0.4 / 2,0,0.8 / 24,,1.5",
        "Day,Hour,Minute,gain [g] / 0,0,30,0.4 / 0,2,0,0.8 / 1,0,0,1.5",
        "Days;Hours;gain [g] / 0;0,5;0,4 / 0;2;0,8 / 1;0;1,5",
        "t [h],t [min],gain [g] / 0,30,0.4 / 2,120,0.8 / 24,1440,1.5",
        gains("Time (min.sec)", ["0.00", "30.00", "120.00", "1440.00"]),
        gains("Time (h.min)", ["0.00", "0.30", "2.00", "24.00"]),
        gains("Time", ["0 h", "0h30", "2h", "24h00"]),
        gains("Time^(1/2) [h]", np.sqrt([0, 0.5, 2, 24])),
        gains("Racine du temps (h)", np.sqrt([0, 0.5, 2, 24])),
        gains("Date", ["28.03.2026 09:00 MEZ", "28.03.2026 09:30 MEZ", "28.03.2026 11:00 MEZ", "29.03.2026 10:00 MESZ"]),
        gains("Date;Time;AM/PM", ["2026-03-02;11:00;AM", "2026-03-02;11:30;AM", "2026-03-02;1:00;PM", "2026-03-03;11:00;AM"]),
        "t [h];mass / 0;ST,+00900.00  g / 0.5;ST,+00900.40  g / 2;ST,+00900.80  g / 24;ST,+00901.50  g",
        "Gain (g) / Specimen,0.5 h,2 h,24 h / A,0.4,0.8,1.5 / St.dev,0.1,0.1,0.1 / Écart-type,1,1,1 / Range,2,2,2",
        "Durée (h);Prise de masse (g) / 0,5;0,4 / 2;0,8 / 24;1,5",
    ],
)  # fmt: skip
def test_what_a_file_states_is_honoured(tmp_path, text):
    data = ro.read_measurements(save_text(tmp_path, text), area=100)
    assert_holds(data, ONE)
    assert data.notes == ()


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("time,gain [g] / 0,0 / 15 min, / 30,0.4 / 1 h, / 2,0.8 / 24,1.5", "until the next"),
        ("time [min],gain [g] / 30,0.4 / 1 h, / 2,0.8 / 1 d,1.5", "until the next"),
        ("Gain (g) / Specimen,15 min,30,1 h,2,24 / A,,0.4,,0.8,1.5", "until the next"),
        ("t [h],dry mass [g],mass [g] / 0,880,900 / 0.5,880,900.4 / 2,880,900.8 / 24,880,901.5", "oven-dry"),
        ("t [h],gain [g],sd [g] / 0.5,0.4,0.02 / 2,0.8,2.8e-17 / 24,1.5,0.02", "deviation of 0"),
    ],
)
def test_what_had_to_be_inferred_is_said(tmp_path, text, note):
    data = ro.read_measurements(save_text(tmp_path, text), area=100)
    assert_holds(data, ONE)
    assert note in " ".join(data.notes) and not (data.sd < 1e-4).any()


def test_a_distance_from_the_top_is_pointed_out(tmp_path):
    data = ro.read_measurements(save_text(tmp_path, "t [h],front from top [mm] / 1,45 / 4,40 / 9,35"))
    assert "the other end" in data.notes[0]


@pytest.mark.parametrize(
    "title", ["„Prüfkörper“ ±0,1 °C", "«\xa0Été\xa0»", "Absorção\xa0–\xa0água", "Ø\xa0×\xa0h"]
)
def test_western_accents_and_signs(tmp_path, title):
    (tmp_path / "a.csv").write_bytes(f"{title}\nt [h];uptake [kg/m²]\n1;0,5\n".encode("cp1252"))
    assert_holds(ro.read_measurements(tmp_path / "a.csv"), [(1, 0.05)])


def test_a_start_with_no_zone_is_by_the_clock_of_the_readings(tmp_path):
    text = (
        "Date,gain [g] / 2026-03-02 09:30+05:00,0.4 / 2026-03-02 11:00+05:00,0.8 / 2026-03-03 09:00+05:00,1.5"
    )
    for start in ("2026-03-02 09:00", "2026-03-02 04:00 UTC"):
        assert_holds(ro.read_measurements(save_text(tmp_path, text), area=100, start=start), ONE)


@pytest.mark.parametrize(
    "text",
    [
        "t [h]\tgain [g] / 1\t0.5\t0.4 / 2\t2\t0.8 / 3\t24\t1.5",
        "time,gain [g] / 0.5,0.4 / 2,0.8 / 24,1.5",
        "time,gain [g] / 1800,0.4 / 7200,0.8 / 86400,1.5 / 604800,",
        gains("time (d)", ["0:00:00", "0:30:00", "2:00:00", "24:00:00"]),
        "t [h],gain [g] / 0.5,0.4 / 1,O.6 / 2,0.8 / 3,0.9* / 4, / 5, / 24,1.5",
    ],
)
def test_the_first_line_that_is_offered_gives_the_right_reading(tmp_path, text):
    path = save_text(tmp_path, text)
    assert_holds(ro.read_measurements(path, area=100, **refusal(path, area=100)[1][0]), ONE)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("t [h],gain [g] / " + " / ".join(f"{n},0.{n}*" for n in range(1, 9)), "rows 3-9.* too many"),
        ("t [h],gain [g] / " + " / ".join(f"{n}.5,0,{n}" for n in range(1, 9)), "decimal comma.* too many"),
        (gains("time (dd:hh:mm)", ["0:00", "0:30", "2:00", "24:00"]), "not written as dd:hh:mm"),
        (gains("Date", ["2026-03-28 09:00", "2026-03-28 09:30", "2026-03-28 11:00", "2026-03-29 10:00 UTC+2"]), "time zone"),
        ("Day,Hour,gain [g] / 1,0.5,0.4 / 1,2,0.8 / 2,0,1.5", "count from 0 or from 1"),
        ("log time [min],uptake [mm] / 0,0.1 / 1,0.2 / 2,0.3", "may be a logarithm"),
        ("t [h],incremental uptake [mm] / 1,0.7 / 4,0.7 / 9,0.7", "Add them up"),
        ("t [h],depth [mm],moisture content [wt%] / 1,0,5 / 1,5,2 / 1,10,1", "by mass"),
        ("t [h],slice,saturation / 1,0-5,0.9 / 1,5-10,0.3 / 4,0-5,1 / 4,5-10,0.8", "middle of each"),
        ("t [h],uptake [g/cm3] / 1,0.2 / 2,0.3", "Convert it"),
        ("t [h],uptake [mm] / 1,0 / 2,0 / 3,0", "every reading is 0"),
    ],
)  # fmt: skip
def test_no_line_is_offered_where_none_gives_the_right_reading(tmp_path, text, cause):
    message, lines = refusal(save_text(tmp_path, text), area=100)
    assert re.search(cause, message)
    assert lines == []


@pytest.mark.parametrize(
    "text",
    [
        "t [d],saturation,RH [%],mass loss [g] / 1,0.9,50,1 / 2,0.8,51,2 / 7,0.6,52,3",
        "t [d],S_avg [-] / 1,0.9 / 2,0.8 / 7,0.6",
        "t [d],height [mm],saturation / 1,50,0.9 / 2,50,0.8 / 7,50,0.6",
        "t [d],saturation of the 50 mm disc / 1,0.9 / 2,0.8 / 7,0.6",
        "Saturation [-] / Specimen,1 d,2 d,7 d / A,0.9,0.8,0.6 / B,0.9,0.7,0.5",
    ],
)
def test_a_drying_curve_is_no_profile(tmp_path, text):
    path = save_text(tmp_path, text)
    message, (line,) = refusal(path, area=100)
    data = ro.read_measurements(path, **line)
    assert "drying curve" in message and set(data.kind) == {"mean_saturation"}
    assert (data.time[:3].tolist(), data.value[:3].tolist()) == ([1, 2, 7], [0.9, 0.8, 0.6])


def test_a_factor_beside_the_unit_is_asked_about(tmp_path):
    path = save_text(tmp_path, "t [h],uptake ×1000 [mm] / 0.5,40 / 2,80 / 24,150")
    assert "'×1000'" in refusal(path)[0]
    assert_holds(ro.read_measurements(path, units={"uptake": "10^-3 mm"}), ONE)


def test_constant_columns_are_not_offered_as_readings():
    path = AWKWARD / "extra-columns.csv"
    message, lines = refusal(path)
    assert lines[0] == {"columns": {"water_content": "w_meas"}}
    assert "kg/m^3" in message
    data = ro.read_measurements(path, **lines[0], **refusal(path, **lines[0])[1][0])
    assert (data.value[:2].tolist(), data.notes) == (pytest.approx([0.081, 0.074]), ())


@pytest.mark.slow
def test_hundreds_of_columns_make_a_short_message(tmp_path):
    rows = [",".join(["t [h]", *(f"gauge {n} [mm]" for n in range(600))])]
    rows += [",".join(map(str, [hours, *[10 * cm] * 600])) for hours, cm in ONE]
    path = save_text(tmp_path, " / ".join(rows))
    line = next(each for each in refusal(path)[1] if "uptake" in each["columns"])
    assert_holds(ro.read_measurements(path, **line), ONE * 600)
    refusal(path, columns={"uptake": "zzz"})
    (note,) = ro.read_measurements(path, columns={"uptake": 2}).notes
    ignored = tomllib.loads(note.partition("or add ")[2].rstrip("."))["columns"]
    assert ro.read_measurements(path, columns={"uptake": 2, **ignored}).notes == ()


@pytest.mark.parametrize("cell", ["0", ""])
def test_a_lacking_deviation_is_that_of_the_others(tmp_path, cell):
    text = (AWKWARD / "one-sd-zero.csv").read_text().replace("0.04858,0\n", f"0.04858,{cell}\n")
    data = ro.read_measurements(save_text(tmp_path, text))
    assert data.sd.tolist() == pytest.approx([0.00015] * 10)
    assert "row 2" in data.notes[0]


@pytest.mark.parametrize(
    ("old", "new", "row"),
    [("187286", "187286", 8), ("187286", "187.286", 8), ("187286\n24,1872.90\n48,1872.91\n72,1872.91", "1872.86\n\n72,187291", 10)],
)  # fmt: skip
def test_the_row_with_the_slip_is_named(tmp_path, old, new, row):
    path = save_text(tmp_path, (AWKWARD / "lost-decimal-point.csv").read_text().replace(old, new))
    assert f"row {row}." in ro.read_measurements(path, area=100).notes[0]


def test_a_table_on_its_side_names_the_files_own_rows(tmp_path):
    path = save_text(tmp_path, "Title / t [h],0.5,1,2,24 / gain [g],0.4,spilled,0.8,1.5")
    assert "column 3 of row 3" in ro.read_measurements(path, area=100).notes[0]


def test_a_time_that_is_written_once_holds_for_each_specimen(tmp_path):
    text = "t [h],specimen,gain [g] / 0.5,A,0.4 / ,B,0.5 / 2,A,0.8 / ,B,0.9 / 24,A,1.5 / ,B,1.6 / ,A,1.7"
    data = ro.read_measurements(save_text(tmp_path, text), area=100)
    assert_holds(data, TWO)
    assert [re.search(r"rows? [\d, ]*\d", note)[0] for note in data.notes] == ["rows 3, 5, 7", "row 8"]


def test_formulas_that_were_never_calculated():
    assert re.search("row 2, column 2 .* Open .* save", refusal(AWKWARD / "uncalculated-formulas.xlsx")[0])


def test_hidden_rows_and_columns_are_named(tmp_path):
    rows = [["t [h]", "gain [g]"], [0.5, 0.4], [1, 0.6], [2, 0.8], [24, 1.5]]
    book = openpyxl.load_workbook(save_workbook(tmp_path / "a.xlsx", A=rows))
    book.active.row_dimensions[3].hidden = book.active.column_dimensions["B"].hidden = True
    book.save(tmp_path / "a.xlsx")
    column, row = ro.read_measurements(tmp_path / "a.xlsx", area=100).notes
    assert "column 2, though hidden" in column
    line = tomllib.loads(row.partition("add ")[2].rstrip("."))
    assert_holds(ro.read_measurements(tmp_path / "a.xlsx", area=100, **line), ONE)


def test_a_merged_reading_counts_once(tmp_path):
    rows = [["t [h]", "front [cm]"], [1, 2], [2, None], [4, 3]]
    book = openpyxl.load_workbook(save_workbook(tmp_path / "a.xlsx", A=rows))
    book.active.merge_cells("B2:B3")
    book.save(tmp_path / "a.xlsx")
    assert_holds(ro.read_measurements(tmp_path / "a.xlsx"), [(1, 2), (4, 3)], "front_depth")


def test_a_workbook_may_have_taken_typed_days_for_hours(tmp_path):
    rows = [["time (dd:hh:mm)", "gain [g]"], [time(0, 0, 30), 0.4], [time(0, 2), 0.8], [time(1), 1.5]]
    path = save_workbook(tmp_path / "typed.xlsx", A=rows)
    assert_holds(ro.read_measurements(path, area=100, **refusal(path, area=100)[1][0]), ONE)
    book = openpyxl.load_workbook(path)
    for cell, (hours, _) in zip(book.active["A"][1:], ONE, strict=True):
        cell.value, cell.number_format = timedelta(hours=hours), "dd:hh:mm"
    book.save(path)
    assert_holds(ro.read_measurements(path, area=100), ONE)


def save_ods(path, **sheets):
    """A row is a list of cells, or a tuple if it is hidden. A cell is text, a number, or [its attributes]."""

    def cell(value):
        if isinstance(value, str):
            return f'<table:table-cell office:value-type="string"><text:p>{value}</text:p></table:table-cell>'
        if value is None:
            return "<table:covered-table-cell/>"
        own = value[0] if isinstance(value, list) else f'office:value-type="float" office:value="{value}"'
        return f"<table:table-cell {own}/>"

    def row(cells):
        hidden = ' table:visibility="collapse"' * isinstance(cells, tuple)
        return f"<table:table-row{hidden}>{''.join(map(cell, cells))}</table:table-row>"

    names = " ".join(
        f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "table", "text")
    )
    tables = "".join(
        f'<table:table table:name="{n}">{"".join(map(row, r))}</table:table>' for n, r in sheets.items()
    )
    body = f"<office:body><office:spreadsheet>{tables}</office:spreadsheet></office:body>"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr("content.xml", f"<office:document-content {names}>{body}</office:document-content>")
    return path


@pytest.fixture(params=["xls", "ods"])
def two_sheets(request, tmp_path):
    """Merged times and a hidden row 4; and saturations that are formatted as per cent."""
    if request.param == "xls":
        return AWKWARD / "two-sheets.xls"
    merged = 'office:value-type="time" office:time-value="PT{}00S" table:number-rows-spanned="2"'
    times = [[merged.format(each)] for each in ("00H30M", "02H00M", "24H00M")]
    shares = [[f'office:value-type="percentage" office:value="{each}"'] for each in (0.85, 0.123456)]
    return save_ods(
        tmp_path / "two-sheets.ods",
        Weighings=[["Elapsed time", "specimen", "uptake [mm]"], [times[0], "A", 0.04], [None, "B", 0.05], (times[1], "A", 0.08), [None, "B", 0.09], [times[2], "A", 0.15], [None, "B", 0.16]],
        Profile=[["t [h]", "x [mm]", "saturation [%]"], [1, 2, shares[0]], [1, 5, shares[1]]],
    )  # fmt: skip


def test_xls_and_ods(two_sheets):
    weighings, profile = (ro.read_measurements(two_sheets, **line) for line in refusal(two_sheets)[1])
    assert_holds(weighings, TWO)
    assert [note.split(".")[0] for note in weighings.notes] == ["Read row 4, though hidden"]
    assert profile.value.tolist() == pytest.approx([0.85, 0.123456])


def test_a_damaged_xls_or_ods_is_refused(two_sheets, tmp_path):
    (tmp_path / "cut").write_bytes(two_sheets.read_bytes()[:1500])
    assert "is damaged" in refusal(tmp_path / "cut")[0]


def test_a_small_ods_cannot_ask_for_a_huge_sheet(tmp_path):
    wide = ['office:value-type="float" office:value="1" table:number-columns-repeated="1000000"']
    assert "over the limit" in refusal(save_ods(tmp_path / "a.ods", A=[[wide]] * 20))[0]


def test_daily_weighings_have_two_hours_of_slack():
    (rates,) = ro.sorptivity(ro.read_measurements(AWKWARD / "weighed-at-23-h.csv")).specimens
    assert (rates.initial.readings, rates.secondary.readings, rates.left_out) == (11, 6, ())


def test_readings_in_neither_window_are_named(cli, tmp_path):
    hours = [0.1, 1, 4, 12, 21, 48, 72, 170]
    path = save_text(tmp_path, "t [h],uptake [mm] / " + " / ".join(f"{t},{t**0.5}" for t in hours))
    assert "12 h, 21 h" in cli("sorptivity", path).out
    result = cli("sorptivity", path, "--json").json
    assert result["specimens"][0]["left_out_d"] == [0.5, 0.875]
    assert [(each["code"], "21 h" in each["message"]) for each in result["warnings"]] == [
        ("readings_left_out", True)
    ]
