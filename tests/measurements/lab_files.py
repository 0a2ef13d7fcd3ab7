"""What the tests of the file reader share. On 100 cm², 1 g is 0.01 cm."""

import re
import tomllib

import numpy as np
import openpyxl
import pytest

from rewet_opt import InputError, read_measurements

ONE = [(0.5, 0.004), (2, 0.008), (24, 0.015)]  # hours and cm
TWO = [*ONE, (0.5, 0.005), (2, 0.009), (24, 0.016)]


def assert_holds(data, expected, kind="uptake"):
    assert set(data.kind) == {kind}
    found = sorted(zip(np.round(24 * data.time, 6), data.value, strict=True))
    np.testing.assert_allclose(found, sorted(expected), rtol=2e-4)


def save_workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def save_text(folder, text):
    """Lines are parted by " / "."""
    (folder / "sheet.csv").write_text(text.replace(" / ", "\n") + "\n", encoding="utf-8")
    return folder / "sheet.csv"


def refusal(path, **options):
    """The message, and the options that each of its lines gives when it is pasted."""
    with pytest.raises(InputError) as caught:
        read_measurements(path, **options)
    message = str(caught.value)
    assert message.count("\n") < 20
    assert len(message) < 3000
    return message, [tomllib.loads(line) for line in re.findall(r"^    (.*)", message, re.MULTILINE)]
