"""Units, and records that go to JSON and back."""

import json
import pickle

import numpy as np
import pytest

from rewet_opt import InputError
from rewet_opt.schema import Array, Record
from rewet_opt.units import to_model_units


@pytest.mark.parametrize(
    ("text", "unit", "expected"),
    [
        ("100 mm", "cm", 10),
        ("4in", "cm", 10.16),
        ("250 µm", "cm", 0.025),
        ("90 min", "d", 0.0625),
        ("2 weeks", "d", 14),
        ("1 year", "d", 365.25),
        ("2830 kg/m³", "g/cm^3", 2.83),
        ("3e-12 m2/s", "cm^2/d", 0.002592),
        ("1 m^2 s^-1", "cm^2/d", 8.64e8),
        ("2 /h", "1/d", 48),
        ("65%", "", 0.65),
        (".5", "cm", 0.5),
        (np.float32(2), "cm", 2),
    ],
)
def test_a_quantity_comes_out_in_model_units(text, unit, expected):
    assert to_model_units(text, unit) == pytest.approx(expected)


@pytest.mark.parametrize(
    "value", ["", "mm", "1,5 mm", "5 kg", "5 blorps", "1e999", "2 9**9**9", True, None, np.nan]
)
def test_what_is_no_length_is_refused(value):
    with pytest.raises(InputError):
        to_model_units(value, "cm")


class Sample(Record):
    name: str = ""
    level: float | None
    values: Array


def test_a_record_goes_to_strict_json_and_back_exactly():
    sample = Sample(name="試 b\udcfcro.csv", level=np.inf, values=[[0.1 + 0.2, np.nan], [5e-324, 1 / 3]])
    back = Sample(**json.loads(json.dumps(sample.to_dict(), allow_nan=False)))
    assert back.level is None and back == sample
    np.testing.assert_array_equal(back.values, sample.values)


def test_an_input_error_survives_the_trip_from_a_worker():
    error = pickle.loads(pickle.dumps(InputError("is wrong.", ("experiment", 1, "sigma"))))
    assert str(error) == "experiment[2].sigma: is wrong."
