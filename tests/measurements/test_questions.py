"""Questions and warnings are data, and no column of numbers is left out in silence."""
# ruff: noqa: E501  (a sample file reads best on one line)

import tomllib
from pathlib import Path

import pytest
from lab_files import ONE, assert_holds, save_text, save_workbook

import rewet_opt as ro
from rewet_opt.measurements.lab_files import ReadOptions, read_schedule, try_reading

AWKWARD = Path(__file__).parent / "awkward"


@pytest.mark.parametrize(
    ("text", "code", "cells"),
    [
        ("Title / time,gain [g] / 30,0.4 / 120,0.8 / 1440,1.5", "time_unit", [(2, 1)]),
        ("time [h],uptake / 0.5,0.04 / 2,0.08 / 24,0.15", "unit", [(1, 2)]),
        ("time [h],penetration [mm] / 0.5,0.04 / 2,0.08 / 24,0.15", "penetration", [(1, 2)]),
        ("time [h],mass [g] / 0.5,0.4 / 2,0.8 / 24,1.5", "dry_mass", [(1, 2)]),
        ("time [h],gain [g] / 0.5,0.4 / 1,O.6 / 2,0.8 / 24,1.5", "bad_cells", [(3, 2)]),
        ("t [h],0.5,1,2,24 / gain [g],0.4,O.6,0.8,1.5", "bad_cells", [(2, 3)]),
        ("time [min];gain [mg] / 30;400 / 120;800 / 1,440;1500", "decimal_mark", [(4, 1)]),
        ("date,mass [g] / 02/03/2026 09:00,900 / 02/03/2026 09:30,900.4 / 02/03/2026 11:00,900.8 / 03/03/2026 09:00,901.5", "date_order", [(1, 1)]),
        ("time [h],gain [g] / 0.5,0.4 / 2,0.8 / 24,1.5 / time [d],gain [g] / 2,1.6", "several_tables", [(1, 1), (5, 1)]),
    ],
)  # fmt: skip
def test_a_question_has_a_code_cells_and_choices_that_settle_it(tmp_path, text, code, cells):
    path, options = save_text(tmp_path, text), ReadOptions(area=100)
    question = try_reading(path, options).error
    assert (question.code, [(cell.row, cell.column) for cell in question.cells]) == (code, cells)
    assert len({choice.label for choice in question.choices} - {""}) == len(question.choices)
    for choice in question.choices:  # what is printed sets the same options
        printed = tomllib.loads(str(choice))
        assert printed.get("table", printed) == choice.options
    assert_holds(try_reading(path, options.answered(question.choices[0].options)).account.data, ONE)


def test_a_failed_read_returns_the_cells_and_what_was_understood(tmp_path):
    rows = [["Disc 1"], ["time", "penetration"], [30, 0.04], [120, 0.08]]
    attempt = try_reading(save_workbook(tmp_path / "a.xlsx", Raw=rows), ReadOptions())
    assert attempt.account is None
    assert [grid.rows for grid in attempt.grids] == [[[str(cell) for cell in row] for row in rows]]
    assert (attempt.table.header_rows, attempt.table.rows, attempt.table.columns[0].role) == (
        [2],
        [3, 4],
        "time",
    )
    assert attempt.error.cells == (("Raw", 2, 2),)
    assert [later.code for later in attempt.error.later] == ["time_unit", "unit"]
    hopeless = try_reading(save_text(tmp_path, "Dear colleague / the data follow"), ReadOptions())
    assert hopeless.grids[0].rows[0] == ["Dear colleague"] and isinstance(hopeless.error, ro.InputError)


def test_a_specimen_may_be_called_control():
    data = ro.read_measurements(AWKWARD / "control-specimen.csv")
    assert (len(data), list(data.by_group())) == (12, ["Control", "Mix A", "Mix B"])


@pytest.mark.parametrize("form", ["{} uptake [mm]", "{} [mm]", "uptake {}", "{} gain [g]"])
@pytest.mark.parametrize(
    "name",
    ["Control", "Reference", "Blank", "Model", "Tray 2", "RH 50", "High temp", "Low density", "Expected"],
)
def test_a_column_of_numbers_is_read_or_warned_of(tmp_path, name, form):
    path = save_text(tmp_path, f"t [h],uptake A [mm],{form.format(name)} / 1,0.1,0.5 / 4,0.2,1.0 / 9,0.3,1.5")
    data = ro.read_measurements(path, area=100, units={"uptake": "mm"})
    assert len(data) == 6 or [facts["columns"] for facts in data.note_facts.values()] in ([[2]], [[3]])


def test_the_warning_reaches_a_fit_with_its_facts(tmp_path):
    path = save_text(tmp_path, "t [h],uptake [mm],Blank [mm] / 1,0.05,0.5 / 4,0.1,1.0 / 9,0.14,1.5")
    problem = ro.Problem(
        experiments=[{"data": ro.read_measurements(path)}], fit={"estimate": ["moisture_prefactor"]}
    )
    (facts,) = [warning.facts for warning in ro.fit(problem).warnings if warning.code == "data_note"]
    assert (facts["reason"], facts["columns"]) == ("column_skipped", [3])
    assert ro.read_measurements(path, **facts["remedies"][0]).notes == ()


WET, DRY = {"wet": 0.25}, {"dry": 6.75, "saturation": 0.5}
FOR_GOOD = {"dry": 365_250, "saturation": 0.5}


@pytest.mark.slow
def test_the_gaps_between_showers_are_asked_about(tmp_path):
    with pytest.raises(ro.InputError) as caught:
        read_schedule(AWKWARD / "rain-only-log.csv")
    assert (caught.value.code, {cell.row for cell in caught.value.cells}) == ("gaps", {3, 4})
    line = caught.value.choices[0]
    assert read_schedule(line.options["schedule"]) == [WET, DRY, WET, DRY, WET, FOR_GOOD]
    (tmp_path / "run.toml").write_text(f'model = "capillary"\n[simulation]\ntimes = [21]\n{line}')
    assert ro.simulate(ro.load_problem(tmp_path / "run.toml")).front_depth[0] == pytest.approx(3.65, abs=0.01)
    assert ro.simulate(ro.CapillaryParameters(), [21], **line.options).front_depth[0] == pytest.approx(
        3.65, abs=0.01
    )


@pytest.mark.parametrize(
    ("text", "phases"),
    [
        ("start [h],duration [h],phase / 0,6,wet / 168,6,wet", [WET, DRY, WET, FOR_GOOD]),
        ("start,end,phase / 46083.5,46083.75,rain / 46090.5,46090.75,rain", [WET, DRY, WET, FOR_GOOD]),
        ("from [d],to [d],phase / 6.75,7,rain", [DRY, WET, FOR_GOOD]),
        ("date,from,to,weather / 2026-03-02,21:00,03:00,rain / 2026-03-09,21:00,03:00,rain", [WET, DRY, WET, FOR_GOOD]),
        ("start_time [h],end_time [h],phase / 0,6,wet / 168,,end", [WET, DRY]),
        ("date,duration [h],phase / 2026-03-02 09:00,6,wet / 2026-03-09 09:00,6,wet", [WET, DRY, WET, FOR_GOOD]),
    ],
)  # fmt: skip
def test_every_kind_of_gap_is_a_question(tmp_path, text, phases):
    with pytest.raises(ro.InputError) as caught:
        read_schedule(save_text(tmp_path, text))
    assert read_schedule(caught.value.choices[0].options["schedule"]) == [pytest.approx(p) for p in phases]


def test_a_log_with_ends_and_no_gaps_repeats(tmp_path):
    text = "start [h],end [h],duration [d],phase,saturation / 0,6,0.25,wet, / 6,168,6.75,dry,0.5"
    assert read_schedule(save_text(tmp_path, text)) == [WET, DRY]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("start [h],end [h],duration [h],phase / 0,6,5,wet / 6,9,3,sealed", "disagree in row 2"),
        ("date,time [h],phase / 2026-03-02 09:00,0,wet / 2026-03-02 15:00,8,sealed", "disagree in row 3"),
        ("time [h],phase,off / 0:00,wet,2:00 / 6:00,sealed,9:00", "disagree"),
        ("start [h],end [h],phase / 0,7,wet / 6,9,sealed", "row 3 starts before"),
        ("start [h],end [h],phase / 0,,wet / 6,9,sealed", "row 2 has no time"),
        ("start [h],end,phase / 0,3,wet / 6,9,sealed", "'end'.* has no unit"),
    ],
)
def test_no_column_of_times_in_a_log_is_ignored(tmp_path, text, cause):
    with pytest.raises(ro.InputError, match=cause):
        read_schedule(save_text(tmp_path, text))
