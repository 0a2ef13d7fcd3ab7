"""Planning a test, from the problem file to the fit of the filled-in sheet."""

import csv
from datetime import datetime, timedelta

import numpy as np
import pytest

import rewet_opt as ro
from rewet_opt.files.bundled import bundled
from rewet_opt.tasks.plan.spec import PlanSpec

SIGMA = {"uptake": 0.00015, "front_depth": 0.02}
PAIR = ["moisture_prefactor", "rate_scale"]
RATES = ["k_alite", "k_belite", "k_precipitation", "rate_scale"]
DISC_AREA = np.pi * 25  # cm²


def example(name="plan", **changes):
    return ro.load_problem(bundled(f"problems/{name}.toml"), {f"plan.{k}": v for k, v in changes.items()})


def plan_for(parameters=None, fit=None, **spec):
    spec = {"readings": 8, "estimate": PAIR, "sigma": SIGMA, "duration": 7, **spec}
    return ro.plan(ro.Problem(parameters=parameters or {}, plan=spec), fit=fit)


def codes(result):
    return [each.code for each in result.warnings]


@pytest.fixture(scope="module")
def planned():
    return ro.plan(example())


@pytest.fixture(scope="module")
def of_mixtures():
    return ro.plan(example("plan-mixtures"))


def log_slopes(parameters, names, read):
    """Central differences, which share nothing with the plan's exact derivatives."""
    moved = [
        [parameters.replace(**{n: getattr(parameters, n) * np.exp(h)}) for h in (0.02, -0.02)] for n in names
    ]
    return np.transpose([(read(up) - read(down)) / 0.04 for up, down in moved])


def covariance_by_differences(kinds, times):
    def read(parameters):
        run = ro.simulate(parameters, times, cells=200, tolerance=1e-4)
        return np.array([getattr(run, kind)[i] / SIGMA[kind] for i, kind in enumerate(kinds)])

    rows = log_slopes(ro.Parameters(), PAIR, read)
    return np.linalg.inv(rows.T @ rows)


def relative_errors(result, schedule="planned"):
    return [error / result.values[name] for name, error in result.expected[schedule].std_error.items()]


def test_the_scatter_of_one_specimen_adds_to_the_variance_of_its_parameter():
    alone, scattered = (plan_for(**keys) for keys in ({}, {"scatter": {"moisture_prefactor": 0.15}}))
    first, second = relative_errors(alone)
    assert relative_errors(scattered) == pytest.approx([np.hypot(first, 0.15), second], rel=0.01)


def fill_in(sheet, truth, skipped=(), late=0):
    """As a person would: gross masses after a dry one, and depths in mm. There is no noise."""
    with sheet.open(newline="") as file:
        rows = list(csv.DictReader(file))
    for row in rows[1:]:
        row["time [min]"] = int(row["time [min]"]) + late
    run = ro.simulate(truth, [int(row["time [min]"]) / 1440 for row in rows], accuracy=5e-4)
    for index, (row, uptake, front) in enumerate(zip(rows, run.uptake, run.front_depth, strict=True)):
        if index in skipped:
            continue
        if row["to do"] == "image":
            row["front depth [mm]"] = f"{10 * front:.3f}"
        elif "mass [g]" in row:
            row["mass [g]"] = f"{1871.42 + DISC_AREA * uptake:.4f}"
        elif row["to do"] == "weigh":
            row["uptake [mm]"] = f"{10 * uptake:.5f}"
    with sheet.open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(rows)


def refit(folder):
    return ro.fit(ro.load_problem(folder / "fit.toml"), method="single-shooting")


def assert_as_promised(fitted, result):
    for name, value in result.values.items():
        expected = result.expected["planned"].std_error[name]
        assert fitted.estimates[name].value == pytest.approx(value, abs=0.3 * expected)
        assert fitted.estimates[name].std_error == pytest.approx(expected, rel=0.06)


@pytest.mark.slow
def test_the_schedule_keeps_the_budget_the_spacing_and_the_hours(of_mixtures):
    start = datetime(2027, 1, 4, 8)
    dues = [datetime.fromisoformat(each.due) for each in of_mixtures.schedule]
    assert len(dues) == 18 and dues[-1] <= start + timedelta(days=14)
    assert np.diff([start, *dues]).min() >= timedelta(minutes=20)
    for due, reading in zip(dues, of_mixtures.schedule, strict=True):
        assert due.weekday() < 5 and "08:00" <= f"{due:%H:%M}" <= "17:00"
        assert not "12:00" < f"{due:%H:%M}" < "13:00"
        assert (due - start) / timedelta(days=1) == pytest.approx(reading.time)
    assert {each.mixture for each in of_mixtures.schedule} == set(of_mixtures.mixtures)
    assert len(of_mixtures.mixtures) <= 2 and of_mixtures.efficiency > 0.99


def test_the_expected_errors_and_regions_are_those_of_finite_differences(planned):
    best = covariance_by_differences(
        *zip(*((each.kind, each.time) for each in planned.schedule), strict=True)
    )
    even = covariance_by_differences(["uptake", "front_depth"] * 6, 28 * np.arange(1, 13) / 12)
    minutes = [1, 5, 10, 20, 30, *range(60, 361, 60), *range(1440, 7 * 1440 + 1, 1440)]
    full = covariance_by_differences(["uptake"] * 18 + ["front_depth"] * 18, np.tile(minutes, 2) / 1440)
    # The even schedule is nearly singular, which magnifies the error of its slopes.
    for name, covariance, within in (
        ("planned", best, 0.02),
        ("even", even, 0.1),
        ("standard_full", full, 0.02),
    ):
        assert relative_errors(planned, name) == pytest.approx(np.sqrt(np.diag(covariance)), rel=within)
        region = np.sqrt(np.linalg.det(covariance) / np.linalg.det(best))
        assert planned.expected[name].region == pytest.approx(region, rel=within)
    assert planned.expected["standard"].readings == 12 and planned.expected["standard"].region > 2


def test_an_inert_liquid_is_weighed_as_late_as_can_be():
    # Uptake is 0.0297844 √t cm, by the Boltzmann transform, and is proportional to √A.
    result = plan_for(
        {"rate_scale": 0}, estimate=PAIR[:1], readings=3, spacing="1 h", sigma={"uptake": 0.001}
    )
    times = np.array([7 - 2 / 24, 7 - 1 / 24, 7])
    assert [each.time for each in result.schedule] == pytest.approx(times)
    assert relative_errors(result) == pytest.approx([0.001 / (0.0297844 / 2 * times.sum() ** 0.5)], rel=0.01)


def test_the_filled_in_sheet_gives_the_promised_errors(planned, tmp_path, cli):
    planned.save(tmp_path)
    assert "Fill" in cli("fit", tmp_path / "fit.toml").err
    fill_in(tmp_path / "schedule.csv", ro.Parameters())
    fitted = refit(tmp_path)
    assert fitted.n_observations == 12 and "data_note" not in codes(fitted)
    assert_as_promised(fitted, planned)
    assert ro.load_result(tmp_path) == planned


@pytest.mark.slow
@pytest.mark.parametrize("diameter", [None, "100 mm"])
@pytest.mark.parametrize("start", [None, "2027-01-04 09:00"])
def test_a_partly_filled_sheet_with_other_times_is_read(planned, tmp_path, diameter, start):
    spec = planned.spec.replace(diameter=diameter, start=start, hours=None, days=None)
    planned.replace(inputs=planned.inputs.replace(plan=spec)).save(tmp_path)
    fill_in(tmp_path / "schedule.csv", ro.Parameters(), skipped=(2, 9, 10, 11, 12), late=7)
    data = ro.load_problem(tmp_path / "fit.toml").experiments[0].data
    taken = [each for row, each in enumerate(planned.schedule, 1) if row not in (2, 9, 10, 11, 12)]
    assert data.kind == tuple(each.kind for each in taken)
    assert data.time == pytest.approx([each.time + 7 / 1440 for each in taken])
    assert data.value == pytest.approx([each.expected for each in taken], rel=0.03)


def test_a_sheet_with_its_weighings_alone_is_fitted(planned, tmp_path):
    planned.save(tmp_path)
    images = [row for row, each in enumerate(planned.schedule, 1) if each.kind == "front_depth"]
    fill_in(tmp_path / "schedule.csv", ro.Parameters(), skipped=images)
    assert refit(tmp_path).n_observations == 12 - len(images)


@pytest.mark.slow
def test_each_mixture_has_its_sheet_and_they_are_fitted_together(of_mixtures, tmp_path):
    of_mixtures.save(tmp_path)
    truths = {"second": ro.Parameters.preset("mixture-2")} | {
        name: ro.Parameters(water_cement_ratio=ratio) for name, ratio in (("dense", 0.31), ("open", 0.35))
    }
    for name in of_mixtures.mixtures:
        fill_in(tmp_path / f"schedule-{name}.csv", truths[name])
    assert_as_promised(refit(tmp_path), of_mixtures)


@pytest.mark.slow
def test_planning_again_keeps_a_filled_in_sheet(planned, tmp_path):
    planned.save(tmp_path)
    fill_in(tmp_path / "schedule.csv", ro.Parameters())
    filled = (tmp_path / "schedule.csv").read_bytes()
    planned.save(tmp_path)
    assert (tmp_path / "schedule.csv").read_bytes() == filled


def test_a_fit_gives_the_values_the_unknowns_and_the_noise(fitted):
    result = ro.plan(ro.Problem(plan={"readings": 6}), fit=fitted)
    assert result.values == {name: each.value for name, each in fitted.estimates.items()}
    assert dict(result.spec.sigma) == pytest.approx(SIGMA)
    assert "fit" not in result.expected
    assert ro.plan(result.inputs).schedule == result.schedule


@pytest.mark.slow
def test_a_counted_fit_adds_its_readings_even_on_another_mixture(fitted, tmp_path):
    spec = {"readings": 2, "count_fit": True, "duration": 3}
    result = ro.plan(ro.Problem(mixture="mixture-2", parameters={"length": 5}, plan=spec), fit=fitted)
    before = {name: each.std_error for name, each in fitted.estimates.items()}
    assert result.expected["fit"].std_error == pytest.approx(before)
    result.save(tmp_path)
    alone = ro.plan(ro.load_problem(tmp_path))
    assert alone.expected["planned"].std_error == pytest.approx(result.expected["planned"].std_error)
    fill_in(tmp_path / "schedule.csv", ro.Parameters.preset("mixture-2", length=5, **result.values))
    together = refit(tmp_path)
    assert together.n_observations == fitted.n_observations + 2
    assert_as_promised(together, result)
    # And round again, with the experiments' names now taken.
    ro.plan(ro.Problem(mixture="mixture-2", plan=spec), fit=together).save(tmp_path / "third")
    fill_in(tmp_path / "third" / "schedule.csv", together.parameters)
    assert refit(tmp_path / "third").n_observations == fitted.n_observations + 4


def test_a_prior_counts_as_it_will_in_the_fit(tmp_path):
    estimate = {"moisture_prefactor": {}, "rate_scale": {"prior": {"value": 0.5, "factor": 1.05}}}
    result = ro.plan(
        ro.Problem(fit={"estimate": estimate}, plan={"readings": 3, "sigma": {"uptake": 0.0005}})
    )
    result.save(tmp_path)
    fill_in(tmp_path / "schedule.csv", ro.Parameters(rate_scale=0.5))
    assert_as_promised(refit(tmp_path), result)


@pytest.mark.slow
@pytest.mark.parametrize("quantity", ["front_depth", "deepest_front"])
def test_the_depth_goal_pins_the_depth_better_than_the_parameter_goal(quantity):
    design = {"target": {quantity: 1.5, "at": 28}}
    spec = PlanSpec(readings=8, estimate=PAIR, sigma=SIGMA, duration=7)
    for_depth, for_all = (
        ro.plan(ro.Problem(design=design, plan=spec.replace(goal=goal))) for goal in ("depth", "parameters")
    )
    slopes = log_slopes(
        ro.Parameters(**for_depth.depth.design),
        PAIR,
        lambda p: np.ravel(getattr(ro.simulate(p, [28], cells=300, tolerance=1e-4), quantity)),
    )[0]
    errors = [
        np.sqrt((scaled := slopes * relative_errors(each)) @ each.correlation @ scaled)
        for each in (for_depth, for_all)
    ]
    assert for_depth.depth.value == pytest.approx(1.5, rel=0.01)
    assert for_depth.expected["planned"].depth_std_error == pytest.approx(errors[0], rel=0.05)
    assert errors[0] < 0.95 * errors[1]
    assert None not in for_depth.expected["planned"].std_error.values()


def test_one_chosen_parameter_is_pinned_better_at_the_cost_of_the_other():
    both, one = (plan_for(goal=goal, readings=12).expected["planned"].std_error for goal in (PAIR, PAIR[0]))
    assert one[PAIR[0]] < 0.95 * both[PAIR[0]] and one[PAIR[1]] > both[PAIR[1]]


@pytest.mark.slow
def test_parameters_that_act_only_together_are_named(tmp_path):
    result = plan_for(estimate=["moisture_prefactor", *RATES])
    errors = result.expected["planned"].std_error
    assert [name for name, error in errors.items() if error is None] == RATES
    assert codes(result)[0] == "not_identifiable" and ", ".join(RATES) in result.warnings[0].message
    result.save(tmp_path)
    assert ro.load_result(tmp_path) == result
    with pytest.raises(ro.SolveError, match="No schedule can determine k_alite"):
        plan_for(estimate=RATES)
    with pytest.raises(ro.SolveError, match="No schedule can determine k_alite"):
        plan_for({"rate_scale": 0}, estimate=["moisture_prefactor", "k_alite"], goal="k_alite")


def test_no_image_is_planned_on_the_leap_at_the_far_end():
    result = plan_for({"rate_scale": 0, "length": 2}, estimate=PAIR[:1], sigma={"front_depth": 0.02})
    assert 1.5 < max(each.expected for each in result.schedule) < 1.8
    assert "front_at_end" in codes(result)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("code", "parameters", "spec"),
    [
        ("poorly_determined", {}, {"duration": "10 min", "spacing": "1 min"}),
        ("nonlinear", {}, {"estimate": [PAIR[0], "k_alite", "k_precipitation"], "readings": 4}),
        ("start_outside_hours", {}, {"start": "2027-01-09 09:00", "days": "Mon-Fri"}),
        ("porosity_fixed", {"porosity": 0.07}, {"candidates": {"wet": {"water_cement_ratio": 0.35}}}),
    ],
)
def test_a_doubtful_plan_says_so(planned, code, parameters, spec):
    assert code in codes(plan_for(parameters, **spec))
    assert codes(planned) == []


@pytest.mark.slow
def test_the_readings_are_moved_to_rule_out_instant_precipitation():
    # The purely D-optimal readings fit k_precipitation = 650 as well, with χ² under 3.
    names = [PAIR[0], "k_alite", "k_precipitation"]
    result = plan_for(estimate=names, readings=12)
    assert result.guarded == ("k_precipitation",) and 0.8 < result.efficiency < 0.97
    kinds, times, values = map(
        np.array, zip(*((r.kind, r.time, r.expected) for r in result.schedule), strict=True)
    )
    data = ro.Measurements.from_arrays(
        times, **{kind: np.where(kinds == kind, values, np.nan) for kind in SIGMA}
    )
    alias = ro.Problem(
        parameters={"k_precipitation": 650, "k_alite": 10},
        experiments=[ro.Experiment(data=data, sigma=SIGMA)],
        fit={"estimate": names[:2]},
    )
    assert ro.fit(alias, method="single-shooting").chi_square > 12


@pytest.mark.slow
def test_a_balance_alone_cannot_rule_out_far_off_rates():
    result = plan_for(estimate=[PAIR[0], "k_alite", "k_precipitation"], readings=40, sigma={"uptake": 0.0001})
    assert "far_values_fit_too" in codes(result)


def test_times_may_be_written_as_people_write_them():
    spec = PlanSpec(
        readings=1, start=datetime(2027, 1, 4, 9), hours="13:00 to 17.30, 8–12", days="sunday - Tues"
    )
    assert (spec.start, spec.hours) == ("2027-01-04 09:00", ("08:00-12:00", "13:00-17:30"))
    assert spec.days == ("Mon", "Tue", "Sun")


@pytest.mark.parametrize(
    ("setting", "status", "words"),
    [
        ("spacing=3 d", 3, "room for"),
        ("duration=2 h", 3, "room for 4"),
        ("readings=0", 2, "plan.readings"),
        ("readings=201", 2, "200"),
        ("readings=2.5", 2, "plan.readings"),
        ("readings=1", 2, "cannot determine 2"),
        ("spacing=-1", 2, "plan.spacing"),
        ("spacing=30", 2, '"30 min"'),
        ("duration=11 y", 2, "10 years"),
        ("hours=17:00-08:00", 2, "night shift"),
        ("hours=mornings", 2, "08:00-17:00"),
        ("days=[]", 2, "empty"),
        ("days=Funday", 2, "day of the week"),
        ("start=2027-01-04", 2, "time of day"),
        ("start=", 2, "when wetting begins"),
        ("sigma=", 2, "plan.sigma"),
        ("sigma.uptake=0", 2, "plan.sigma.uptake"),
        ("sigma.front=1", 2, "front_depth"),
        ("estimate=", 2, "plan.estimate"),
        ("estimate=rate_scal", 2, "Did you mean 'rate_scale'"),
        ('estimate=["moisture_shape", "moisture_exponent"]', 2, "same thing"),
        ("goal=dept", 2, "Did you mean 'depth'"),
        ("goal=depth", 2, "[design]"),
        ("goal=k_alite", 2, "not estimated"),
        ("count_fit=true", 2, "--fit"),
        ("most_mixtures=0", 2, "plan.most_mixtures"),
        ("candidates.a=mixture-9", 2, "plan.candidates.a"),
        ("candidates.a.water_cement_ratio=0.2", 2, "plan.candidates.a: water_cement_ratio 0.2"),
        ("candidates.a.rate_scale=2", 2, "every candidate sets rate_scale"),
        ('candidates={"../a" = {}}', 2, "file's name"),
        ("candidates={a = {}, A = {}}", 2, "letter case"),
    ],
)
def test_limits_that_cannot_hold_are_refused(cli, tmp_path, setting, status, words):
    done = cli("plan", "--set", f"plan.{setting}", "--out", tmp_path / "out")
    assert (done.status, done.out) == (status, "")
    assert words in done.err
    assert not (tmp_path / "out").exists()


def test_a_fit_of_other_unknowns_cannot_be_counted(fitted):
    with pytest.raises(ro.InputError, match="did not estimate k_alite"):
        plan_for(fit=fitted, estimate=["k_alite"], count_fit=True)
