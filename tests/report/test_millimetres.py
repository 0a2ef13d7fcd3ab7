"""A view in mm says the same as in cm."""

import pytest
from matplotlib.figure import Figure

from rewet_opt.report.millimetres import in_millimetres, text_in_mm
from rewet_opt.report.plots import draw_new
from rewet_opt.report.view import Table, View, view_of


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2.50 cm (95% interval 2.234 to 12 cm).", "25.0 mm (95% interval 22.34 to 120 mm)."),
        ("-0.004 ± 1.2e-05 cm", "-0.04 ± 0.00012 mm"),
        ("w/c 0.3 to 0.6, and 3 cm by 7 d", "w/c 0.3 to 0.6, and 30 mm by 7 d"),
        ("30 cm²/d, 5 cm^2, 2 cm/d and 3 g/cm³", "30 cm²/d, 5 cm^2, 2 cm/d and 3 g/cm³"),
    ],
)
def test_lengths_in_a_sentence(text, expected):
    assert text_in_mm(text) == expected


def test_a_column_of_units_converts_its_own_rows_only():
    headers = ("specimen", "value", "relative noise", "readings", "unit", "depth [cm]")
    rows = [("2", 0.25, 0.02, 3, "cm", 1.5), ("3", 30.0, 0.02, 3, "cm²/d", None)]
    (table,) = in_millimetres(View("", "", tables=[Table.from_rows("noise", "", headers, rows)])).tables
    assert list(table.columns)[-1] == "depth [mm]"
    assert list(zip(*table.columns.values(), strict=True)) == [("2", 2.5, 0.02, 3, "mm", 15.0), rows[1]]


def test_the_axis_of_a_plot_is_in_mm(simulated):
    ax = draw_new(in_millimetres(view_of(simulated)).plots[0], Figure)
    ax.figure.draw_without_rendering()
    assert ax.get_ylabel() == "front depth [mm]"
    assert [float(tick.get_text()) for tick in ax.get_yticklabels()] == pytest.approx(10 * ax.get_yticks())
