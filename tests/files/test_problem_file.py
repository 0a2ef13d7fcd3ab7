"""Problem files, and changes to them by name."""

import codecs
import re
from pathlib import Path

import pytest

import rewet_opt as ro
from rewet_opt.models.catalogue import MODELS, UNITS
from rewet_opt.report.text import unit_text

DOCS = Path(__file__).resolve().parents[2] / "docs"
TEXT = """mixture = "mixture-2"  # Prüfkörper
[parameters]
length = "50000 µm"
[simulation]
times = ["12 h", 28]
"""
EXPERIMENT = '[[experiment]]\ndata = "data/synthetic/noisy.csv"\n'


@pytest.fixture
def load(workspace):
    def load(text, changes=None):
        (workspace / "p.toml").write_bytes(text if isinstance(text, bytes) else text.encode())
        return ro.load_problem("p.toml", changes)

    return load


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_any_encoding_and_line_end(load, encoding, line_end):
    problem = load(TEXT.replace("\n", line_end).encode(encoding))
    assert problem.parameters.length == pytest.approx(5)
    assert problem.parameters.water_cement_ratio == 0.364
    assert problem.simulation.times == pytest.approx((0.5, 28))


def test_text_pasted_from_a_web_page(load):
    assert load(TEXT.replace(" ", "\xa0")) == load(TEXT)


def test_an_empty_file_is_the_base_case(load):
    assert load(codecs.BOM_UTF8).parameters == ro.Parameters()


def test_data_is_found_from_the_file_not_from_the_working_folder(workspace, monkeypatch):
    monkeypatch.chdir(workspace / "data" / "synthetic")
    (experiment,) = ro.load_problem(workspace / "problems" / "fit.toml").experiments
    assert (len(experiment.data), experiment.data.source) == (26, "noisy.csv")
    assert experiment.sigma == pytest.approx({"front_depth": 0.02, "uptake": 0.00015})


def test_windows_paths_and_single_brackets(load):
    assert len(load("[experiment]\ndata = 'data\\synthetic\\noisy.csv'").experiments[0].data) == 26


def test_reading_options_reach_the_reader(load):
    text = '[[experiment]]\ndata = "data/lab-sheets/gross-mass.csv"\ndiameter = "{} mm"'
    wide, narrow = (load(text.format(size)).experiments[0].data.value for size in (100, 50))
    assert narrow == pytest.approx(4 * wide)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("[parameters]\nlenght = 5", "parameters: unknown parameter 'lenght'. Did you mean 'length'"),
        ('[parameters]\nlength = "5 kg"', "parameters.length: the unit 'kg' is of the wrong kind"),
        ("[parameters]\nk_alite = -1", "parameters.k_alite: must be greater than or equal to 0, but is -1"),
        ("[parameters]\nk_alite = nan", "parameters.k_alite: nan is not a finite number"),
        ("[parameters]\nalite_fraction = 0.9", "sum to 1.18"),
        ("[parameters]\nwater_cement_ratio = 0.25", "leaves no open pores.*above 0.2814"),
        ("[parameters]\nmixture = 'mixture-1'", "above the first line in square brackets"),
        ("[parameter]\nlength = 5", "Did you mean 'parameters'"),
        ("length = 5", r"Put it under the line \[parameters\]"),
        ("parameters = 5", "parameters: must be a table"),
        ('mixture = "mixture3"', "Did you mean 'mixture-3'"),
        ("[simulation]\ntime = [1]", "simulation: unknown name 'time'. Did you mean 'times'"),
        ("[simulation]\nintegrator = 'cvode'", "simulation.integrator: .*'cvodes'"),
        ("[simulation]\ntimes = [-1]", "simulation.times: the time -1 d is out of range"),
        ("[simulation]\ncells = true", "simulation.cells"),
        ("[parameters]\nlength = 100 mm", "(?s)line 2.*length = 100 mm.*in quotes"),
        ("[parameters]\nlength = 0,5", "decimal point"),
        ("[parameters]\nlength = 1\nlength = 2\n", "given twice"),
        ("mixture = “mixture-1”", "straight quotes"),
        ('[[experiment]]\ndata = "C:\\Users\\lab.csv"', "path with /"),
        ("[[experiment]]\nname = 'a'", r"experiment\[1\].data: must name the file"),
        (EXPERIMENT + "[[experiment]]\ndata = 'lost.csv'", r"experiment\[2\].*lost.csv"),
        (EXPERIMENT + "diamter = 10", r"experiment\[1\]: unknown name 'diamter'. Did you mean 'diameter'"),
        (EXPERIMENT + "sigma = { uptake = 0 }", r"experiment\[1\].sigma.uptake: must be positive"),
        ("[fit.estimate]\nrate_scal = {}", "Did you mean 'rate_scale'"),
        (b"\x89PNG\r\n\x1a\n\x00\xff", "not valid TOML"),
    ],
)
def test_an_error_names_the_file_the_place_and_the_remedy(load, text, expected):
    with pytest.raises(ro.InputError, match=expected) as caught:
        load(text)
    assert str(caught.value).startswith("p.toml")


@pytest.mark.parametrize(
    ("name", "expected"),
    [("lost.toml", "does not exist"), ("data", "holds no result.json"), ("data/synthetic/noisy.csv", "init")],
)
def test_what_is_not_a_problem_file(workspace, name, expected):
    with pytest.raises(ro.InputError, match=expected):
        ro.load_problem(name)


def test_changes_take_parameters_the_mixture_and_dotted_keys(load):
    problem = load(TEXT, {"k_alite": "1 1/h", "mixture": "mixture-4", "simulation.cells": 200})
    assert problem.parameters.k_alite == pytest.approx(24)
    assert (problem.parameters.water_cement_ratio, problem.simulation.cells) == (0.297, 200)
    assert problem.parameters.length == pytest.approx(5)


def test_a_change_replaces_the_files_other_way_of_saying_it(load):
    text = TEXT.replace("[parameters]", "[parameters]\nmoisture_prefactor = 0.001")
    problem = load(text, {"simulation.duration": 7, "saturated_diffusivity": 2})
    assert (problem.simulation.times, problem.parameters.moisture_prefactor) == (None, None)
    with pytest.raises(ro.InputError, match="Keep one"):
        load(text, {"simulation.duration": 7, "simulation.times": [1]})


def test_changes_reach_one_experiment_or_all(load):
    changes = {"experiment.sigma.uptake": 1, "experiment[2].parameters.length": 3}
    first, second = load(2 * EXPERIMENT, changes).experiments
    assert first.sigma == second.sigma == {"uptake": 1}
    assert (first.parameters, second.parameters) == ({}, {"length": 3})
    with pytest.raises(ro.InputError, match="numbered from 1 to 2"):
        load(2 * EXPERIMENT, {"experiment[3].name": "c"})


def test_none_removes_a_key_and_adds_no_table(workspace):
    problem = ro.load_problem(
        "problems/fit.toml", {"fit.estimate.rate_scale": None, "design.target.at": None}
    )
    assert list(problem.fit.estimate) == ["moisture_prefactor"]
    assert problem.design is None


def test_a_bad_change_is_not_blamed_on_the_file(load):
    with pytest.raises(ro.InputError, match=r"^parameters\.k_alite"):
        load(TEXT, {"k_alite": -1})


@pytest.mark.parametrize("model_name", ["published", "capillary"])
def test_the_manual_lists_every_parameter_as_the_code_has_it(model_name):
    page = (DOCS / "problem-files.md").read_text(encoding="utf-8")
    page, model = page.partition(f"### Of the {model_name} model")[2].partition("###")[0], MODELS[model_name]
    rows = {
        name: cells for name, *cells in re.findall(r"^\| `(\w+)` \|(.*)\|(.*)\|(.*)\|(.*)\|$", page, re.M)
    }
    assert list(rows) == list(model.units)
    for name in model.units:
        field = model.parameters.model_fields[name]
        default, unit, allowed, meaning = (cell.strip() for cell in rows[name])
        assert default == ("" if field.default is None else f"{field.default:g}"), name
        assert (unit, meaning) == (unit_text(UNITS[name]), field.description), name
        signs = {"gt": ">", "ge": "≥", "lt": "<", "le": "≤"}
        limits = [
            f"{signs[key]} {getattr(each, key)}"
            for each in field.metadata
            for key in signs
            if hasattr(each, key)
        ]
        assert allowed == ", ".join(limits), name
