"""Single readings can be left out."""

import pytest
from lab_files import TWO, assert_holds, save_text

import rewet_opt as ro
from rewet_opt.measurements.lab_files import ReadOptions, try_reading

# Each holds specimens A and B, and the cell of B's reading at 2 h.
LAYOUTS = {
    "side by side": ("time [h],gain A [g],gain B [g] / 0.5,0.4,0.5 / 2,0.8,0.9 / 24,1.5,1.6", (3, 3)),
    "long": (
        "specimen,time [h],gain [g] / A,0.5,0.4 / A,2,0.8 / A,24,1.5 / B,0.5,0.5 / B,2,0.9 / B,24,1.6",
        (6, 3),
    ),
    "a row each": (",Mass gain (g) / Specimen,30 min,2 h,24 h / A,0.4,0.8,1.5 / B,0.5,0.9,1.6", (4, 3)),
    "on its side": ("t [h],0.5,2,24 / gain A [g],0.4,0.8,1.5 / gain B [g],0.5,0.9,1.6", (3, 3)),
}


@pytest.mark.parametrize(("text", "cell"), LAYOUTS.values(), ids=LAYOUTS)
def test_a_cell_is_left_out_and_the_result_says_so(tmp_path, text, cell):
    path = save_text(tmp_path, text)
    data = ro.read_measurements(path, area=100, skip_cells=[cell])
    assert_holds(data, [reading for reading in TWO if reading != (2, 0.009)])
    assert f"row {cell[0]}, column {cell[1]}" in data.notes[-1]


def test_a_bad_cell_in_a_row_of_readings_can_be_left_out(tmp_path):
    path = save_text(tmp_path, LAYOUTS["a row each"][0].replace("0.9", "O.9"))
    question = try_reading(path, ReadOptions(area=100)).error
    assert [choice.options for choice in question.choices] == [{"skip_cells": [[4, 3]]}]


@pytest.mark.parametrize("text", [text for text, _ in LAYOUTS.values()], ids=LAYOUTS)
def test_a_specimen_is_left_out_by_its_name(tmp_path, text):
    sizes = {"A": {"area": 100}, "B": {"area": 50}}
    data = ro.read_measurements(save_text(tmp_path, text), specimens=sizes, skip_specimens="B")
    assert_holds(data, [(0.5, 0.004), (2, 0.008), (24, 0.015)])
    assert "Left out 'B', as asked." in data.notes
    assert list(data.weighing.specimens) == ["A"]


@pytest.mark.parametrize(
    ("names", "fault"), [(["C"], "unknown specimen 'C'"), (["A", "B"], "every specimen")]
)
def test_leaving_out_an_unknown_specimen_or_all_of_them_is_refused(tmp_path, names, fault):
    with pytest.raises(ro.InputError, match=fault):
        ro.read_measurements(save_text(tmp_path, LAYOUTS["long"][0]), area=100, skip_specimens=names)


def test_mixtures_keep_their_names_and_ratios_when_specimens_are_left_out(tmp_path):
    header = "time [h],HS-1 [g],HS-2 [g],LS-1 [g],LS-2 [g]"
    path = save_text(tmp_path, f"{header} / 0,10,10,10,10 / 1,12,12,11,11 / 4,14,14,12,12")
    data = ro.read_measurements(path, area=10, skip_specimens=["LS-2"], group_ratios={"HS": 0.7, "LS": 0.45})
    assert data.group == ("HS", "HS", "HS", "HS", "LS", "LS")
    assert data.group_ratios == {"HS": 0.7, "LS": 0.45}
    with pytest.raises(ro.InputError, match="'MS', which is not a mixture"):
        ro.read_measurements(path, area=10, group_ratios={"MS": 0.7})
