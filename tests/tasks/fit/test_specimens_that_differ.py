"""Intervals, bands and designs where replicates scatter. The long checks are in benchmarks/."""

import numpy as np
import pytest
from fits import SIGMA, TRUTH, fit, messages, only, replicates, synthetic
from matplotlib.figure import Figure
from scipy import stats

import rewet_opt as ro
from rewet_opt.tasks.design.scenarios import DesignUncertainty
from rewet_opt.tasks.fit.dataset import ExperimentCase

TIMES = np.geomspace(1 / 1440, 2, 10)
PLAIN = {"mechanisms": [], "length": 30, "porosity": 0.15, "initial_saturation": 0}


def weighings(curves, times, noise, random):
    """Noisy readings of discs, whose exact uptakes are the rows of `curves`."""
    uptake = np.ravel(curves) + random.normal(0, noise, np.size(curves))
    names = np.repeat([f"disc {number}" for number in range(len(curves))], len(times))
    return ro.Measurements.from_arrays(np.tile(times, len(curves)), uptake=uptake, specimen=names)


def plain_discs(diffusivities, random):
    """By the similarity solution of a specimen that never fills."""
    return weighings(0.551228 * 0.15 * np.sqrt(np.outer(diffusivities, TIMES)), TIMES, 2e-4, random)


def fit_plain(*data, **keys):
    spec = {"estimate": ["reference_diffusivity"], "method": "single-shooting"}
    experiments = [{"data": each, **keys} for each in data]
    return ro.fit(ro.Problem(model="capillary", parameters=PLAIN, experiments=experiments, fit=spec))


DIFFUSIVITIES = np.array([8.5, 9.3, 10.0, 11.2, 12.0])


@pytest.fixture(scope="module")
def five():
    return fit_plain(plain_discs(DIFFUSIVITIES, np.random.default_rng(0)))


@pytest.mark.slow
def test_intervals_hold_the_truth_with_three_specimens():
    random, held = np.random.default_rng(1), 0
    for _ in range(25):
        data = plain_discs(10 * np.exp(random.normal(0, 0.15, 3)), random)
        low, high = fit_plain(data).estimates["reference_diffusivity"].interval
        held += low < 10 < high
    assert held >= 21  # intervals that ignore the specimens hold in about half


@pytest.mark.slow
@pytest.mark.parametrize("how", ["one experiment", "one each", "noise given"])
def test_the_interval_is_students_for_the_mean_of_the_specimens(how, five):
    data, logs = five.inputs.experiments[0].data, np.log(DIFFUSIVITIES)
    if how == "one each":
        result = fit_plain(
            *(data.take(rows) for rows in data.by_specimen("uptake").values()), sigma={"uptake": 2e-4}
        )
    else:
        result = five if how == "one experiment" else fit_plain(data, sigma={"uptake": 2e-4})
    expected = np.exp(stats.t.interval(0.95, 4, logs.mean(), stats.sem(logs)))
    assert result.estimates["reference_diffusivity"].interval == pytest.approx(expected, rel=0.01)
    assert result.scatter.sd["reference_diffusivity"] == pytest.approx(logs.std(ddof=1), rel=0.03)
    assert result.intervals_hold_for == "material"
    assert not messages(result).keys() & {"outliers", "correlated_residuals", "lack_of_fit"}


def test_the_band_is_for_a_new_specimen_and_each_has_its_mark(five):
    curve, roots = five.experiments[0].curve, np.sqrt(DIFFUSIVITIES)
    share = stats.t.ppf(0.975, 4) * roots.std(ddof=1) / roots.mean() * np.sqrt(1 + 1 / 5)
    assert curve.bands["uptake"].prediction[:, -1] / curve.uptake[-1] == pytest.approx(
        [1 - share, 1 + share], rel=0.01
    )
    ax = five.plot(Figure().subplots())
    assert len({line.get_marker() for line in ax.lines} - {"None"}) == 5


@pytest.mark.slow
def test_a_confidence_includes_the_scatter_unless_told_not_to(five):
    spec = {"limit": {"uptake": 0.25, "at": 1}, "method": "single-shooting", "samples": 100}
    exact = {"law": "exponential", "moisture_shape": 6, "diffusivity_slope": 1.5}  # so that none is drawn
    inputs = ro.design(ro.Problem(model="capillary", parameters=exact, design=spec), fit=five).inputs

    def margin(**keys):
        draws = DesignUncertainty.of(
            inputs.design.replace(confidence=0.9, **keys), inputs.parameters
        ).halton_scenarios(4096)
        values = [dict(draw.estimates)["reference_diffusivity"] for draw in draws]
        return np.log(np.quantile(values, 0.9) / five.parameters.reference_diffusivity)

    scatter = stats.t.ppf(0.9, 4) * np.log(DIFFUSIVITIES).std(ddof=1)
    assert margin() == pytest.approx(scatter * np.sqrt(1 + 1 / 5), rel=0.05)
    assert margin(specimen_scatter=False) == pytest.approx(scatter / np.sqrt(5), rel=0.05)


def test_specimens_that_are_alike_keep_the_intervals_of_independent_readings():
    data = replicates([1, 1, 1])
    named, pooled = fit(data), fit(data.replace(specimen=[""] * len(data)))
    assert named.scatter is None and named.estimates == pooled.estimates


def test_one_specimen_speaks_for_itself_alone():
    result = fit([{"data": only(synthetic("noisy"), "uptake"), "sigma": SIGMA}], list(TRUTH))
    assert result.intervals_hold_for == "specimen" and "that specimen alone" in str(result)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 9, 14, 18])
def test_a_wide_scatter_over_many_mixtures_gives_the_regression_on_the_true_diffusivities(seed):
    """A factor on each uptake curve would fit these synthetic readings equally well, but moves no front."""
    random, ratios = np.random.default_rng(seed), np.linspace(0.4, 0.6, 12)
    known = {"mechanisms": ["swelling"], "length": 5, "initial_saturation": 0.3, "porosity_factor": 0.9}
    truth = ro.CapillaryParameters(**known, diffusivity_slope=2, swelling_factor=40, swelling_time=0.3)
    diffusivities, porosities = np.exp(random.normal(0, [0.3, 0.03], (12, 3, 2))).T * [[[30]], [[0.9]]]
    times, experiments = np.geomspace(1 / 1440, 7, 12), []
    for ratio, *own in zip(ratios, diffusivities.T, porosities.T, strict=True):
        discs = [
            truth.replace(water_cement_ratio=ratio, reference_diffusivity=diffusivity, porosity_factor=factor)
            for diffusivity, factor in zip(*own, strict=True)
        ]
        curves = [ro.simulate(disc, times, accuracy=3e-4).uptake for disc in discs]
        data = weighings(curves, times, 2.5e-4, random)
        experiments.append({"data": data, "parameters": {"water_cement_ratio": ratio}})
    unknowns = ["reference_diffusivity", "swelling_factor", "swelling_time"]
    spec = {"estimate": unknowns, "method": "single-shooting"}
    result = ro.fit(ro.Problem(model="capillary", parameters=known, experiments=experiments, fit=spec))
    logs = np.log(diffusivities * porosities**2).T  # the weighings show only this product
    line = stats.linregress(np.repeat(ratios, 3), logs.ravel() / np.log(10))
    slope = result.estimates["diffusivity_slope"]
    assert slope.value == pytest.approx(2 + line.slope, abs=0.3 * line.stderr)
    assert 0.8 < slope.std_error / line.stderr < 1.5  # the fit also allows for mixtures that depart
    assert result.scatter.sd["reference_diffusivity"] == pytest.approx(logs.std(ddof=1), rel=0.25)


def test_specimens_that_fill_show_their_scatter_in_porosity():
    """Synthetic thin discs of one diffusivity, whose final uptakes differ by about 10%."""
    random, known = np.random.default_rng(0), PLAIN | {"length": 1}
    factors = np.array([0.87, 0.95, 1.0, 1.06, 1.14])
    curve = ro.simulate(ro.CapillaryParameters(**known, reference_diffusivity=10), TIMES).uptake
    data = weighings(np.outer(factors, curve), TIMES, 2e-4, random)
    spec = {"estimate": ["reference_diffusivity"], "method": "single-shooting"}
    result = ro.fit(ro.Problem(model="capillary", parameters=known, experiments=[{"data": data}], fit=spec))
    assert result.scatter.uptake_sd == pytest.approx(np.log(factors).std(ddof=1), rel=0.1)
    assert result.scatter.sd["reference_diffusivity"] < 0.02


def test_a_step_whose_derivatives_blow_up_is_taken_back(five, monkeypatch):
    predict, blown = ExperimentCase.predict, []

    def unstable_once(case, u, discretisation):
        prediction = predict(case, u, discretisation)
        if blown or len(prediction.values) > len(TIMES):  # wait for the run of a single disc
            return prediction
        blown.append(u)
        return prediction._replace(slopes=prediction.slopes + 1e23 * np.eye(len(TIMES), 1) * [1.6, 0.4, 6.4])

    unknowns = ["reference_diffusivity", "uptake_offset", "porosity"]
    problem = five.inputs.replace(fit={"estimate": unknowns, "method": "single-shooting"})
    expected = ro.fit(problem).experiments[0].predicted
    monkeypatch.setattr(ExperimentCase, "predict", unstable_once)
    assert ro.fit(problem).experiments[0].predicted == pytest.approx(expected, rel=0.01)
    assert blown
