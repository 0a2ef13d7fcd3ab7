"""What an array says of itself is honoured or asked about."""

from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pint
import pytest

import rewet_opt as ro
from rewet_opt.numerics.settings import SimulationSpec

Q = pint.UnitRegistry().Quantity
HOURS, DAYS = [6, 24, 168], [0.25, 1, 7]
UPTAKE = [0.01, 0.02, 0.03]
from_arrays = ro.Measurements.from_arrays


def with_attributes(values, **attributes):
    series = pd.Series(values)
    series.attrs.update(attributes)
    return series


TIMES = {
    "timedelta64": np.array([360, 1440, 10080], "timedelta64[m]"),
    "timedelta64 items": [np.timedelta64(6, "h"), np.timedelta64(1, "D"), np.timedelta64(1, "W")],
    "timedelta": [timedelta(hours=hours) for hours in HOURS],
    "TimedeltaIndex": pd.to_timedelta(HOURS, unit="h"),
    "Series of durations": pd.Series(pd.to_timedelta(HOURS, unit="h"), index=[5, 3, 9], name="time [h]"),
    "Timedelta items": list(pd.to_timedelta(HOURS, unit="h")),
    "frame of durations": pd.DataFrame({"t": pd.to_timedelta(HOURS, unit="h")}),
    "Index": pd.Index(DAYS),
    "nullable": pd.Series(DAYS, dtype="Float64"),
    "frame": pd.DataFrame(DAYS),
    "column": np.array(DAYS)[:, None],
    "pint": Q(np.array(HOURS), "hour"),
    "pint items": [Q(6, "h"), pint.Quantity(1440, "min"), 7],
    "pint in a Series": pd.Series([Q(hours, "h") for hours in HOURS], dtype=object),
    "attributes": with_attributes(HOURS, units="hours"),
    "texts": np.array(["6 h", "1 d", "1 week"]),
}


@pytest.mark.parametrize("times", TIMES.values(), ids=TIMES)
def test_times_come_out_in_days(times):
    assert SimulationSpec(times=times).times == pytest.approx(DAYS)
    data = from_arrays(times, uptake=UPTAKE)
    assert (data.time.tolist(), data.value.tolist(), data.notes) == (pytest.approx(DAYS), UPTAKE, ())


@pytest.mark.parametrize(
    "six_hours", [timedelta(hours=6), np.timedelta64(360, "m"), pd.Timedelta("6h"), Q(6, "h")], ids=repr
)
def test_one_duration_is_converted_too(six_hours):
    assert SimulationSpec(times=six_hours).times == pytest.approx([0.25])
    assert SimulationSpec(duration=six_hours).duration == pytest.approx(0.25)
    with pytest.raises(ro.InputError, match="length: .*wrong kind"):
        ro.Parameters(length=six_hours)


def test_quantities_are_converted_wherever_a_number_goes():
    p = ro.Parameters(length=Q(50, "mm"), moisture_prefactor=Q(3e-12, "m^2/s"), porosity=Q(12, "percent"))
    assert (p.length, p.moisture_prefactor, p.porosity) == pytest.approx((5, 0.002592, 0.12))
    data = from_arrays(1, position=Q([5, 10], "mm"), saturation=Q([90, 40], "percent"), sd=Q(2, "percent"))
    assert np.array([data.position, data.value, data.sd]) == pytest.approx(
        np.array([[0.5, 1], [0.9, 0.4], [0.02, 0.02]])
    )
    data = from_arrays([1], uptake=Q([2], "mm")).replace(time=Q([12], "h"), weighing={"area": 50})
    assert (data.time, data.value) == (pytest.approx([0.5]), pytest.approx([0.2]))
    assert ro.Experiment(data=data, sigma={"uptake": Q(100, "mg")}).sigma == pytest.approx({"uptake": 0.002})


@pytest.mark.parametrize(
    "lengths", [Q([50, 100], "mm"), pd.DataFrame([5, 10]), np.ma.masked_equal([5, 7, 10], 7)]
)
def test_a_study_takes_arrays(lengths):
    problem = ro.Problem(
        sweep={"vary": {"length": lengths}}, sensitivity={"vary": {"length": lengths, "k_alite": [1, 2]}}
    )
    assert problem.sweep.vary["length"] == problem.sensitivity.vary["length"].range == (5, 10)


@pytest.mark.parametrize(
    "uptake",
    [
        np.ma.masked_greater([0.01, 99, 0.03], 1),
        Q(np.ma.masked_greater([0.1, 99, 0.3], 1), "mm"),
        list(np.ma.masked_greater([0.01, 99, 0.03], 1)),
        pd.Series([0.01, pd.NA, 0.03]),
        pd.Series([0.01, None, 0.03], dtype="Float64"),
        [0.01, None, 0.03],
    ],
)
def test_a_masked_or_missing_reading_was_not_taken(uptake):
    data = from_arrays(DAYS, uptake=uptake)
    assert (data.time.tolist(), data.value) == ([0.25, 7], pytest.approx([0.01, 0.03]))


def test_a_masked_time_is_left_out_and_a_masked_deviation_is_unknown():
    times = np.ma.array(np.array(HOURS, "timedelta64[h]"), mask=[0, 1, 0])
    assert SimulationSpec(times=times).times == (0.25, 7)
    data = from_arrays(times, uptake=UPTAKE, sd=np.ma.masked_equal([-1, 2, 3], -1))
    np.testing.assert_array_equal([data.time, data.value, data.sd], [[0.25, 7], [0.01, 0.03], [np.nan, 3]])


def test_a_column_or_a_table_gives_each_reading_once():
    assert from_arrays(DAYS, uptake=np.array(UPTAKE)[:, None]) == from_arrays(DAYS, uptake=UPTAKE)
    data = from_arrays([[1], [7]], position=[1, 2, 3], saturation=[[0.5, 0.2, 0.1], [0.9, 0.8, 0.7]])
    assert (data.time.tolist(), data.position.tolist()) == ([1, 1, 1, 7, 7, 7], [1, 2, 3, 1, 2, 3])
    assert data.value.tolist() == [0.5, 0.2, 0.1, 0.9, 0.8, 0.7]


@pytest.mark.parametrize(
    ("time", "others", "message"),
    [
        (DAYS, {"uptake": np.ones((3, 2))}, r"shape \(3, 2\), and time has \(3,\)"),
        (DAYS, {"uptake": np.ones((3, 3))}, "as a column"),
        ([[1], [2]], {"uptake": UPTAKE}, r"time has \(2, 1\)"),
        (DAYS, {"uptake": UPTAKE, "sd": np.ones((2, 3))}, r"sd has \(2, 3\)"),
        (DAYS, {"uptake": UPTAKE, "specimen": [["A"], ["B"]]}, "specimen has"),
        (DAYS, {"uptake": Q(UPTAKE, "g")}, "uptake: the unit 'gram' is of the wrong kind"),
        (pd.Series(DAYS), {"uptake": pd.Series(UPTAKE)[::-1]}, "different orders"),
    ],
)
def test_arrays_that_do_not_match_are_refused(time, others, message):
    with pytest.raises(ro.InputError, match=message):
        from_arrays(time, **others)


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (pd.DataFrame({1: DAYS, 2: DAYS}), r"shape \(3, 2\)"),
        (pd.date_range("2027-01-04", periods=3), "start of wetting"),
        (pd.date_range("2027-01-04", periods=3, tz="UTC"), "start of wetting"),
        ([datetime(2027, 1, 4)], "start of wetting"),
        (pd.to_timedelta(["1h", None]), "entry 2 is missing"),
        (Q(DAYS, "mm"), "wrong kind"),
        (np.array([True, False]), "bool"),
        (np.array([1 + 1j]), "complex"),
        ([[1, 2], [3]], "different lengths"),
    ],
)
def test_what_is_no_list_of_times_is_refused(times, message):
    with pytest.raises(ro.InputError, match=f"times: .*{message}"):
        ro.simulate(times=times)


def test_a_unit_in_the_name_of_a_column_is_pointed_out():
    frame = pd.DataFrame({"time [h]": HOURS, "uptake_mm": UPTAKE, "time [d]": DAYS})
    notes = from_arrays(frame["time [h]"], uptake=frame["uptake_mm"]).notes
    assert [note.partition(",")[0] for note in notes] == [
        "time: the column is named 'time [h]'",
        "uptake: the column is named 'uptake_mm'",
    ]
    assert ro.simulate(times=frame[["time [h]"]]).warnings[0].code == "bare_numbers"
    assert "bare_numbers" not in repr(ro.simulate(times=frame["time [d]"]))


@pytest.mark.parametrize("kind", ["saturation", "water_content", "mean_saturation"])
def test_percentages_are_not_taken_for_fractions(kind):
    with pytest.raises(ro.InputError, match="divide it by 100"):
        from_arrays(DAYS, position=1, **{kind: [0, 12, 70]})
    assert from_arrays(DAYS, position=1, **{kind: Q([0, 12, 70], "percent")}).value[-1] == pytest.approx(0.7)
