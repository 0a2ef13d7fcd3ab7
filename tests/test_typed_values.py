"""Units as people type them."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rewet_opt as ro
from rewet_opt.notices import unit_notices
from rewet_opt.units import to_model_units


def bare_number_warnings(result):
    return [each["message"] for each in result["warnings"] if each["code"] == "bare_numbers"]


def test_times_with_one_unit_at_the_end_run_as_typed_and_are_warned_of(cli):
    done = cli("simulate", "--times", "1, 6, 24 h", "--json")
    assert (done.status, done.json["time_d"]) == (0, [1, 6, 1])
    (message,) = bare_number_warnings(done.json)
    assert message.startswith('simulation.times: the unit in "24 h" does not apply to the 1, 6 before it')
    assert done.err.count(message) == 1


def test_a_sweep_warns_once_of_each_list(cli):
    times = 'simulation.times=[1, "6 h"]'
    done = cli("sweep", "--vary", "length=50,100 mm", "--set", times, "--workers", 1, "--json")
    assert done.json["values"] == {"length": [50, 10]}
    lengths, times = bare_number_warnings(done.json)
    assert "sweep.vary.length" in lengths and "simulation.times" in times


@pytest.mark.parametrize(
    ("text", "place"),
    [
        ('simulation.times = [1, 5, "30 min", 1, "6 h", "1 d"]', "simulation.times"),
        ('sweep.vary.length = { range = [5, "100 mm"] }', "sweep.vary.length.range"),
        ('sensitivity.vary = { k_alite = [1, "2 /h"], k_belite = [1, 2] }', "sensitivity.vary.k_alite"),
        ('fit.estimate.moisture_prefactor.bounds = [1e-13, "1e-10 m2/s"]', "moisture_prefactor.bounds"),
        ('design.limit = [{ uptake = 1, at = [1, "4 weeks"] }]', "design.limit[1].at"),
        ('design = { target.uptake = 1, vary.alite_fraction = [0.5, "70%"] }', "design.vary.alite_fraction"),
    ],
)
def test_any_list_in_a_problem_file_is_warned_of(tmp_path, text, place):
    (tmp_path / "problem.toml").write_text(text)
    result = ro.simulate(ro.load_problem(tmp_path / "problem.toml"), cells=10)
    (message,) = bare_number_warnings(result.to_dict())
    assert f"{place}: the unit in" in message


@pytest.mark.parametrize("times", [["1 h", "1 d", 28], [0, "6 h"], [1, 7, "28 days"], [1, 7], ["1 h", "6 h"]])
def test_a_list_that_has_one_reading_is_not_warned_of(times):
    assert unit_notices(ro.Problem(simulation={"times": times})) == []


def test_the_warning_goes_with_the_list():
    problem = ro.Problem(simulation={"times": [1, "6 h"]})
    assert bare_number_warnings(ro.simulate(problem, times=[1]).to_dict()) == []


def test_windows_and_arrays_are_warned_of():
    data = ro.Measurements.from_arrays([1, 2, "72 h"], uptake=[1, 2, 3], specimen=["1", "1", "2 a"])
    assert 'time: the unit in "72 h"' in data.notes[0]
    result = ro.sorptivity(data, secondary_window=(1, "168 h"))
    (message,) = bare_number_warnings(result.to_dict())
    assert message.startswith("secondary_window")


def test_a_failure_that_the_bare_number_causes_says_so(cli):
    done = cli("sweep", "--vary", "length=50:100 mm")
    assert done.status == 2 and done.err.count("does not apply to the 50") == 1
    done = cli("fit", "--set", 'fit.estimate.length.bounds=[50, "100 mm"]')
    assert done.status == 2 and done.err.count("does not apply to the 50") == 1


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("2 hs", "d"),
        ("3 ds", "d"),
        ("2.4 ton/m^3", "g/cm^3"),
        ("2.4 tons/m³", "g/cm^3"),
        ("2.6 gr/cm3", "g/cm^3"),
        ("50 Mm", "cm"),
        ("5 th", "cm"),
        ("30 mPa", "MPa"),
        ("2 pi", ""),
    ],
)
def test_an_unusual_abbreviation_is_asked_about(text, unit):
    with pytest.raises(ro.InputError, match="more than one way"):
        to_model_units(text, unit)


@pytest.mark.parametrize(
    ("text", "unit", "expected"),
    [
        ("2.4 t/m3", "g/cm^3", 2.4),
        ("2.4 tonnes/m^3", "g/cm^3", 2.4),
        ("2.4 Mg/m³", "g/cm^3", 2.4),
        ("12 hrs", "d", 0.5),
        ("1 fortnight", "d", 14),
        ("30 N/mm2", "MPa", 30),
    ],
)
def test_usual_symbols_and_whole_names_are_read(text, unit, expected):
    assert to_model_units(text, unit) == pytest.approx(expected)


@pytest.mark.parametrize("text", ["1 cm^0", "1 cm0", "1 m^0.0", "1 1/0", "1 )cm("])
def test_a_power_of_zero_is_no_length(text):
    with pytest.raises(ro.InputError, match="unit"):
        to_model_units(text, "cm")


PIECES = [
    "cm",
    "h",
    "degC",
    "dB",
    "%",
    "1",
    "0",
    "9",
    "^",
    "**",
    "-",
    "/",
    "*",
    " ",
    "(",
    ")",
    ".",
    "²",
    "½",
    "nan",
]


@pytest.mark.slow
@settings(max_examples=500, deadline=None, derandomize=True, database=None)
@given(st.lists(st.sampled_from(PIECES), max_size=7).map("".join))
def test_any_text_is_read_or_refused_in_plain_words(unit):
    try:
        assert ro.Problem(simulation={"times": [1, f"2 {unit}"]}).simulation.times[0] == 1
    except ro.InputError as error:
        assert error.place == ("simulation", "times")


@pytest.mark.parametrize("parameters", [ro.Parameters, ro.CapillaryParameters])
@pytest.mark.parametrize(("density", "doubted"), [(2650, True), ("2650 kg/m^3", False)])
def test_a_density_without_its_unit_is_questioned(parameters, density, doubted):
    warnings = ro.simulate(parameters(aggregate_density=density), [0.01]).warnings
    assert any('"2650 kg/m^3"' in each.message for each in warnings) == doubted
