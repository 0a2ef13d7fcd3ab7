"""Results on disk and in Python."""

import csv
import io
import json
import shutil
import sys

import numpy as np
import pytest
from matplotlib.figure import Figure

import rewet_opt as ro
from rewet_opt.report.text import number, quantity, readable, sample_rows, to_csv, with_interval
from rewet_opt.report.view import Table


@pytest.fixture(scope="module")
def saved(simulated, tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    simulated.save(folder, "pdf")
    return folder


@pytest.mark.slow
def test_a_simulation_comes_back_whole(simulated, saved):
    loaded = ro.load_result(saved)
    assert type(loaded) is type(simulated)
    assert loaded == simulated == ro.load_result(str(saved / "result.json"))
    np.testing.assert_array_equal(loaded.profiles.gel, simulated.profiles.gel, strict=True)


def test_tables_carry_units_and_plots_are_in_both_formats(simulated, saved):
    with (saved / "profiles.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == simulated.profiles.gel.size
    second_cell = rows[1 - len(simulated.profiles.position)]
    assert float(second_cell["time [d]"]) == 28
    assert float(second_cell["position [cm]"]) == pytest.approx(simulated.profiles.position[1])
    assert float(second_cell["C-S-H gel [g/cm3]"]) == pytest.approx(simulated.profiles.gel[-1, 1])
    assert (saved / "curves.csv").read_text().startswith("time [d],front depth [cm],uptake [cm]\n")
    assert (saved / "uptake.png").read_bytes().startswith(b"\x89PNG")
    assert (saved / "uptake.pdf").read_bytes().startswith(b"%PDF")


def test_a_fit_runs_again_from_its_folder_alone(fitted, workspace, cli):
    fitted.save("out")
    shutil.rmtree("data")
    assert ro.load_result("out") == fitted
    again = cli("fit", "out", "--json").json
    assert again["method"] == "single-shooting"
    assert again["estimates"]["rate_scale"]["value"] == pytest.approx(fitted.estimates["rate_scale"].value)


def test_another_mixture_takes_effect_on_stored_inputs(saved):
    assert ro.load_problem(saved, {"mixture": "mixture-2"}).parameters.water_cement_ratio == 0.364


def edited(**changes):
    return lambda text: json.dumps(json.loads(text) | changes)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (edited(format_version=99, novelty=1), "format_version 99, from a newer rewet-opt.*Upgrade"),
        (edited(format_version="1"), "no valid format_version"),
        (edited(kind="teleport"), "unknown kind 'teleport'"),
        (edited(kind="problem"), "unknown kind 'problem'"),
        (edited(kind=None), "unknown kind"),
        (edited(uptake_cm="many"), "damaged.*uptake_cm"),
        (edited(status="failed"), "damaged.*status"),
        (lambda text: text[:5000], "damaged"),
        (lambda text: "", "damaged"),
        (lambda text: "[]", "not a result"),
    ],
)
def test_a_result_that_cannot_be_read_says_why(saved, tmp_path, damage, message):
    (tmp_path / "result.json").write_text(damage((saved / "result.json").read_text()))
    with pytest.raises(ro.InputError, match=message):
        ro.load_result(tmp_path)


@pytest.mark.parametrize("text", ["=1+1", "+1+1", "-1+1", "@SUM(A1)", " =1", "\t=1", "a;=1", "a\n=1", "a,=1"])
@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_users_text_never_starts_a_formula(text, separator):
    written = to_csv(Table("t", "T", {"n": [1], text: [text]})).decode()
    cells = [cell for row in csv.reader(io.StringIO(written), delimiter=separator) for cell in row]
    assert not any(cell.strip().startswith(tuple("=+-@")) for cell in cells)


def test_numbers_stay_numbers_and_gaps_are_blank():
    written = to_csv(Table("t", "T", {"name": ["Prüf", None], "x": np.array([-1.5, np.nan]), "n": [-2, 3]}))
    assert written.decode("utf-8-sig").splitlines() == ["name,x,n", "Prüf,-1.5,-2", ",,3"]


def test_numbers_and_times_read_well():
    assert [number(x) for x in (0.00349012, 12345.6, -0.0, None, 7)] == ["0.00349", "12346", "0", "–", "7"]
    times = (0, 1 / 48, 1 / 24, 28, 3652.5)
    assert [quantity(t, "d") for t in times] == ["0 d", "30 min", "1 h", "28 d", "10 years"]
    assert with_interval(2.5, (1.9, 3.31), "cm") == "25 mm (95% interval 19 to 33.1 mm)"
    assert with_interval(2.0001, (2, 2.0002), "") == "2.0001 (95% interval 2 to 2.0002)"
    assert with_interval(2.5, (2.5, 2.5), "cm") == "25 mm"


def test_tables_are_shown_in_mm_and_hours_and_written_in_the_models_units():
    columns = {"time [d]": [0.25, 28.0], "depth [cm]": [1.5, None], "value": [0.3, 0.5], "unit": ["cm", "d"]}
    table = Table("t", "T", columns | {"share": [0.1, 0.2]})
    shown = readable(table)
    assert list(shown.columns) == ["time", "depth [mm]", "value", "unit", "share"]
    assert sample_rows(shown, 2) == [["6 h", "15", "3", "mm", "0.1"], ["28 d", "–", "12", "h", "0.2"]]
    assert to_csv(table).decode().splitlines()[1:] == ["0.25,1.5,0.3,cm,0.1", "28,,0.5,d,0.2"]


def test_a_result_draws_on_the_given_axis(simulated, fitted):
    left, right = Figure().subplots(1, 2)
    assert simulated.plot(left) is left
    # The data stay in cm, so that the caller can draw the result's arrays over them.
    assert left.get_ylabel() == "front depth [mm]" and left.yaxis.get_major_formatter()(1.2) == "12"
    assert max(left.lines[0].get_ydata()) == pytest.approx(1.304, rel=0.01)
    fitted.plot(right, "uptake")
    assert right.lines[0].get_ydata()[0] == pytest.approx(0.00478)
    with pytest.raises(ro.InputError, match="has 6 panels"):
        simulated.plot(left, "profiles")
    with pytest.raises(ro.InputError, match="Choose from: front_depth, uptake, profiles"):
        simulated.plot(left, "cake")


def test_a_legend_among_readings_has_a_box(fitted):
    ax = Figure().subplots()
    fitted.plot(ax, "residuals")
    assert ax.get_legend().get_frame_on()


def test_a_result_converts_to_pandas(simulated, fitted):
    pytest.importorskip("pandas")
    np.testing.assert_array_equal(simulated.to_pandas()["uptake [cm]"], simulated.uptake)
    assert list(fitted.to_pandas()["parameter"]) == ["moisture_prefactor", "rate_scale"]
    assert len(fitted.to_pandas("residuals")) == 26


def test_without_pandas_the_message_says_what_to_install(simulated, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        simulated.to_pandas()


def test_a_result_shows_briefly(simulated):
    assert repr(simulated).startswith("<SimulationResult: After 28 d") and len(repr(simulated)) < 300
    assert "Mass balance error" in str(simulated)
    assert simulated._repr_html_().count("<img") == 1


@pytest.mark.slow
@pytest.mark.parametrize("times", [[0], [1e-6], [3652.5], np.linspace(0, 28, 3000)])
def test_any_times_can_be_reported(times, tmp_path):
    ro.simulate(times=times).save(tmp_path)
    assert len((tmp_path / "curves.csv").read_text().splitlines()) == len(times) + 1
    assert "nan," not in (tmp_path / "report.html").read_text(encoding="utf-8")
