"""Rates of absorption of several mixtures, and of specimens that fill."""

from pathlib import Path

import numpy as np
import pytest

import rewet_opt as ro

MEASURED = Path(__file__).parents[3] / "shared" / "data" / "measured"
SECONDS = 60 * np.array([1, 5, 10, 20, 30, 60, 120, 180, 240, 300, 360, 1440, 2880, 4320, 7200, 10080])


def uptake_mm(rate, capacity=np.inf):
    return np.minimum(rate * np.sqrt(SECONDS), capacity)


def rates_of(millimetres):
    return ro.sorptivity(ro.Measurements.from_arrays(SECONDS / 86_400, uptake=millimetres / 10))


@pytest.fixture
def sheet(tmp_path):
    """The paste that absorbs fastest is full after 25 min, so its standard rate is the lower one."""
    curves = {
        "fast,0.7,1": uptake_mm(0.19, 7.3),
        "fast,0.7,2": uptake_mm(0.21, 8.1),
        "slow,0.4,1": uptake_mm(0.049),
        "slow,0.4,2": uptake_mm(0.051),
    }
    rows = (f"{name},{t},{mm}" for name, own in curves.items() for t, mm in zip(SECONDS, own, strict=True))
    (tmp_path / "pastes.csv").write_text("\n".join(["mix,w/c,specimen,time [s],uptake [mm]", *rows]))
    return tmp_path / "pastes.csv"


@pytest.mark.slow
def test_each_mixture_has_its_own_rates(sheet, tmp_path):
    result = ro.sorptivity(ro.read_measurements(sheet))
    fast, slow = result.groups
    assert (slow.name, slow.water_cement_ratio, slow.fills_at) == ("slow", 0.4, None)
    assert (slow.initial, slow.secondary) == pytest.approx((0.05, 0.05))
    assert (fast.fills_in, 1440 * fast.fills_at, fast.until_full) == (
        "initial",
        pytest.approx(30),
        pytest.approx(0.2),
    )
    assert fast.initial < slow.initial
    assert (result.sorptivity.initial, result.sorptivity.secondary) == (None, None)
    (warning,) = [warning for warning in result.warnings if warning.code == "specimen_fills"]
    assert warning.facts["specimens"] == ["fast 1", "fast 2"]
    result.save(tmp_path / "rates")
    assert ro.load_result(tmp_path / "rates") == result


def test_the_headline_ranks_by_the_rate_until_full(cli, sheet):
    headline = " ".join(cli("sorptivity", sheet).out.split("\n\n")[0].split())
    assert "'fast' after 30 min" in headline
    assert "0.2 for 'fast' and 0.05 for 'slow'" in headline


@pytest.mark.parametrize("command", ["sorptivity", "check"])
def test_the_plot_has_a_legend_of_mixtures(cli, sheet, tmp_path, command):
    cli(command, sheet, "--out", tmp_path / "out")
    ax = ro.load_result(tmp_path / "out").plot()
    assert [text.get_text() for text in ax.figure.legends[0].get_texts()] == ["fast", "slow"]
    assert (tmp_path / "out" / "mixtures.csv").read_text(encoding="utf-8-sig").splitlines()[1][
        :10
    ] == "fast,0.7,2"


def test_the_tidy_copy_keeps_the_mixtures(cli, sheet, tmp_path):
    cli("check", sheet, "--out", tmp_path / "out")
    first, second = ro.read_measurements(sheet), ro.read_measurements(tmp_path / "out" / "readings.csv")
    assert (second.group, second.group_ratios, second.specimen) == (
        first.group,
        first.group_ratios,
        first.specimen,
    )


@pytest.mark.parametrize("command", ["sorptivity", "check"])
def test_pooled_mixtures_are_warned_of_before_the_headline(cli, sheet, command):
    assert cli(command, sheet, "--set", "group_by=false").out.startswith("Warning: specimens")
    assert not cli(command, sheet).out.startswith("Warning")


@pytest.mark.parametrize(("minutes", "first_full"), [(3, 5), (7, 10), (45, 60), (200, 240), (3500, 4320)])
def test_the_time_of_filling_is_found_in_noise(minutes, first_full):
    exact = uptake_mm(5 / np.sqrt(60 * minutes), 5)
    for noise in np.random.default_rng(0).normal(0, 0.01, (20, len(SECONDS))):
        (group,) = rates_of(exact + noise).groups
        assert 1440 * group.fills_at == pytest.approx(first_full)
        assert minutes < 45 or group.until_full == pytest.approx(5 / np.sqrt(60 * minutes), rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("power", [0.5, 0.35, 0.25])
@pytest.mark.parametrize("noise", [0.002, 0.05])
def test_uptake_that_only_slows_is_seldom_taken_for_filling(power, noise):
    exact = (SECONDS / 21_600) ** power
    draws = np.random.default_rng(0).normal(0, noise, (100, len(SECONDS)))
    assert sum(rates_of(exact + errors).groups[0].fills_at is not None for errors in draws) <= 3


@pytest.mark.skipif(not MEASURED.is_dir(), reason=f"the measured data are not in {MEASURED}")
def test_dahals_most_absorbent_paste():
    result = ro.sorptivity(ro.read_measurements(MEASURED / "dahal2026" / "uptake.csv"))
    high = result.groups[0]
    assert [group.name for group in result.groups] == ["HS", "MS", "LS"]
    assert (high.initial, high.until_full, 1440 * high.fills_at) == pytest.approx((0.019, 0.19, 30), rel=0.03)
