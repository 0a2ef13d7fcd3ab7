"""Ordinary spellings of one small test read alike, and ambiguous ones are refused with their remedy."""
# ruff: noqa: E501  (a sample file reads best on one line)

import math
import re
import tomllib
from datetime import datetime, time, timedelta
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from lab_files import ONE, TWO, assert_holds, save_text, save_workbook

from rewet_opt import InputError, read_measurements
from rewet_opt.measurements.lab_files import ReadOptions, cells, inspect_file
from rewet_opt.measurements.lab_files.unit_names import parse_unit

LAB_SHEETS = Path(__file__).parents[2] / "data" / "lab-sheets"
# Specimens weigh 900 g and 1100 g dry.
HOURS = [0.5, 2, 24]


@pytest.fixture
def read(tmp_path):
    """Read text whose lines are parted by " / "."""

    def read_text(text, **options):
        return read_measurements(save_text(tmp_path, text), **{"area": 100, **options})

    return read_text


@pytest.mark.parametrize("name", ["clean.csv", "gross-mass.csv", "semicolons.csv", "clock-times.txt"])
def test_lab_sheets_hold_the_same_weighings(name):
    rows = [line.split(",") for line in (LAB_SHEETS / "clean.csv").read_text().splitlines()[1:]]
    data = read_measurements(LAB_SHEETS / name, diameter="100 mm")
    assert list(data.specimen) == [row[1] for row in rows]
    np.testing.assert_allclose(data.time, [float(row[0]) / 24 for row in rows], rtol=1e-12)
    np.testing.assert_allclose(data.value, [float(row[2]) / (25 * math.pi) for row in rows], rtol=1e-9)
    assert (len(data), data.notes) == (39, ())


HEADERS = [
    "time [h],mass gain [g]", "TIME (H),MASS GAIN (G)", "time_h,mass_gain_g", "t/h,Δm/g", "Time in hours,Gain in grams",
    '"Time, h","Weight gain, g"', "hours,delta m (g)", "Elapsed time (hrs),Water absorbed (g)", "# t [h],dm [g]",
    "Zeit [h],Massenzunahme [g]", "timeHours,massGain_g", "Time (h),Change in mass (g)", "t (h),uptake (g)",
    "time [h],water uptake [mL]", "time,mass gain / h,g", "time,mass gain / [h],[g]", "time,mass gain / (hours),(grams)",
    "Test 7 / Date,2026-03-02 / Diameter [mm],113 /  / time [h],mass gain [g]", '"time\n[h]","mass gain\n[g]"',
    "Date,Operator / 2026-03-02,AB /  / time [h],mass gain [g]", "time [h],mass gain [g] / 0,0", "time[h],∆M[g]",
    "sep=, / time [h],mass gain [g]", "time [h],mass gain [g] / # first series", "Time - h,Mass increase - g",
]  # fmt: skip


@pytest.mark.parametrize("header", HEADERS)
def test_spellings_of_a_header(read, header):
    data = read(f"{header} / 0.5,0.4 / 2,0.8 / 24,1.5")
    assert_holds(data, ONE)
    assert data.notes == ()


ONE_SPECIMEN = [
    "time [min],I [mm] / 30,0.04 / 120,0.08 / 1440,0.15",
    "time [s],uptake [kg/m²] / 1800,0.04 / 7200,0.08 / 86400,0.15",
    "time [s],mass gain (g/cm2) / 1800,0.004 / 7200,0.008 / 86400,0.015",
    "time_s,absorption_kg_m2 / 1800,4e-2 / 7200,8E-02 / 86400,+0.15",
    "time [s],uptake [µm] / 1800,40 / 7200,80 / 86400,150",
    "time [s],uptake [cm3/cm2] / 1800,.004 / 7200,.008 / 86400,.015",
    "√t [s^0.5],uptake [mm] / 42.42640687,0.04 / 84.85281374,0.08 / 293.9387691,0.15",
    "sqrt_min,uptake [mm] / 5.477225575,0.04 / 10.95445115,0.08 / 37.94733192,0.15",
    "sqrt(t) (h½),uptake [mm] / 0.707106781,0.04 / 1.414213562,0.08 / 4.898979486,0.15",
    "sqrt(time [h]),uptake [mm] / 0.707106781,0.04 / 1.414213562,0.08 / 4.898979486,0.15",
    "t^0.5 [h^1/2],uptake [mm] / 0.707106781,0.04 / 1.414213562,0.08 / 4.898979486,0.15",
    "Square root of time (√h),uptake [mm] / 0.707106781,0.04 / 1.414213562,0.08 / 4.898979486,0.15",
    "time,mass / dry,900 g / 30 min,900.4 g / 2 h,900.8 g / 1 d,901.5 g",
    "time,mass [g] / 0,900 / 30min,900.4 / 1 h 60 min,900.8 / 1 day,901.5",
    "time [h],mass [kg] / 24,0.9015 / 0.5,0.9004 / 0,0.9 / 2,0.9008",
    "time [h],dry mass [g],wet mass [g] / 0.5,900,900.4 / 2,900,900.8 / 24,900,901.5",
    "time [h:mm],mass [g] / 0:00,900 / 0:30,900.4 / 2:00,900.8 / 24:00,901.5",
    "time [mm:ss],gain [g] / 30:00,0.4 / 120:00,0.8 / 1440:00,1.5",
    'elapsed,gain [g] / 00:30:00,0.4 / 02:00:00,0.8 / "1 day, 0:00:00",1.5',
    "time [min];mass [g] / 0;1.100,00 / 30;1.100,40 / 120;1.100,80 / 1.440;1.101,50",
    'time [min],mass [g] / 0,"1,100.00" / 30,"1,100.40" / 120,"1,100.80" / "1,440","1,101.50"',
    "time [min];mass [g] / 0;1 100,00 / 30;1\u202f100,40 / 120;1'100,80 / 1 440;1\xa0101,50",
    'time [h],gain [g] / "0,5","0,4" / 2,"0,8" / 24,"1,5"',
    "time [h]\tgain [g] / 0,5\t0,4 / 2\t0,8 / 24\t1,5",
    "time [h] gain [g] / 0,5 0,4 / 2 0,8 / 24 1,5",
    "time [h] mass gain [g] remarks / 0.5 0.4 / 2 0.8 water topped up / 24 1.5",
    "time gain / h g / 0.5 0.4 / 2 0.8 / 24 1.5",
    "  time (h)    mass gain (g) /   --------    ------------- /        0.5              0.4 /  2  0.8 /  24   1.5",
    "| time [h] | gain [g] | / |---|---| / | 0.5 | 0.4 | / | 2 | 0.8 | / | 24 | 1.5 |",
    ",,time [h],,gain [g] / ,,0.5,,0.4 / ,,,, / ,,2,,0.8 / ,,12,, / ,,24,,1.5",
    ",time [h],gain [g] / 0,0.5,0.4 / 1,2,0.8 / 2,24,1.5",
    "No.,T [°C],RH [%],gain [g],t [h],Notes / 1,23,50,0.4,0.5,a / 2,23,50,0.8,2, / 3,23,51,1.5,24,wet, cold",
    "Days,Time (s),√Time (s½),Mass (g),ΔMass (g),I (mm) / ,0,0,900,0,0 / ,1800,42,900.4,0.4,0.04"
    " / ,7200,85,900.8,0.8,0.08 / 1,86400,294,901.5,1.5,0.15",
    "time [h],mass [g],gain [g] / 0.5,900.4,0.4 / 2,900.8,0.8 / 24,901.5,1.5",
    "time [h],gain [g] / 0.5,0.4 / time [h],gain [g] / 2,0.8 / 24,1.5 / Weighed by AB",
    "Date,Time,Mass [g] / 13/03/2026,09:00,900 / ,09:30,900.4 / ,11:00,900.8 / 14/03/2026,09:00,901.5",
    "Date Time Mass[g] / 2026-03-02 09:00 900 / 2026-03-02 09:30 900.4 / 2026-03-02 11:00 900.8"
    " / 2026-03-03 09:00 901.5",
    "Date,Day,Time [h],Mass [g] / 2026-03-02,0,0,900 / 2026-03-02,0,0.5,900.4 / 2026-03-02,0,2,900.8"
    " / 2026-03-03,1,24,901.5",
    "Date,Mass [g] / 46083.375,900 / 46083.39583333,900.4 / 46083.45833333,900.8 / 46084.375,901.5",
    "timestamp,gain [g] / 1772442000,0 / 1772443800,0.4 / 1772449200,0.8 / 1772528400,1.5",
    "time,gain [g] / 2026-03-28T23:30+01:00, / 2026-03-29T00:00+01:00,0.4 / 2026-03-29T00:30Z,0.8"
    " / 2026-03-30T00:30+02:00,1.5",
    "Time [min],0,30,120,1440 / Mass [g],900,900.4,900.8,901.5",
    "time,unit,mass, / 0,min,900,g / 30,min,900.4,g / 2,h,900.8,g / 1,d,0.9015,kg",
    "Dry mass [kg],0.9 / time [h],mass [g] / 0.5,900.4 / 2,900.8 / 24,901.5",
    "Time (hour(s)),Mass (±0.01 g) / 0 (dry),900 / 0.5,900.4 / 2,900.8 / 24,901.5",
    "t <h>,m - m0 <g> / 0.5,0.4 / 2,0.8 / 24,1.5",
    "Day,Time,Mass [g] / 0,09:00,900 / 0,09:30,900.4 / 0,11:00,900.8 / 1,09:00,901.5",
]


@pytest.mark.parametrize("text", ONE_SPECIMEN)
def test_spellings_of_one_specimen(read, text):
    data = read(text)
    assert_holds(data, ONE)
    assert data.notes == ()


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%dT%H:%M:%S", "%Y/%m/%d %H:%M", "%d.%m.%Y %H:%M", "%d.%m.%y %H:%M", "%d/%m/%Y %H:%M:%S",
        "%m/%d/%Y %I:%M %p", "%m/%d/%y %H:%M", "%d-%b-%Y %H:%M", "%d %B %Y %H:%M", "%b %d, %Y %I:%M %p",
        "%a %d/%m/%Y %H:%M", "%a %b %d %H:%M:%S %Y", "%d-%m-%Y %Hh%M", "%Y%m%dT%H%M%S", "%d-%b-%y %H:%M",
        "%H:%M %d.%m.%Y", "%Y-%m-%d %H:%M:%S UTC", "%d.%m. %H:%M", "%d.%m.%Y, %H:%M Uhr", "%Y-%m-%d %H:%M:%S.%f",
    ],
)  # fmt: skip
def test_spellings_of_dates(read, spelling):
    start = datetime(2026, 3, 31, 11, 45)
    stamps = [(start + timedelta(hours=hours)).strftime(spelling) for hours in [0, *HOURS]]
    rows = (f"{stamp};{mass}" for stamp, mass in zip(stamps, (900, 900.4, 900.8, 901.5), strict=True))
    assert_holds(read("When;Mass [g] / " + " / ".join(rows)), ONE)


SIDE_BY_SIDE = " / 0,900,1100 / 0.5,900.4,1100.5 / 2,900.8,1100.9 / 24,901.5,1101.6"
TWO_SPECIMENS = [
    *((header + SIDE_BY_SIDE, names) for header, names in {
        "t [h],Mass A [g],Mass B [g]": "AB", "t [h],A [g],B [g]": "AB", "t [h],Disc 1 (g),Disc 2 (g)": "12",
        "t_h,mass_1_g,mass_2_g": "12", "t [h],m1 [g],m2 [g]": ("m1", "m2"), "t [h],Mass [g],Mass [g]": "12",
        "Time [h],Mass [g], / ,A,B": "AB", "Time [h],Mass [g], / ,1,2": "12", ",Mass [g], / Time [h],A,B": "AB",
        "Time,Mass, / ,G,H / h,g,g": "GH", "Time,A,B / h,g,g": "AB", "t [h],T [g],X [g]": "TX", "Mass [g] / Time [h],A,B": "AB",
        "Time [h],Mass [g] (A),Mass [g] (B)": "AB", "Time,Mass D,Mass G / h,g,g": "DG",
        "Time [h],Mass [g],Mass [g] / Specimen,A,B": "AB", "Time [h],Mass [g], / ,G,H": "GH",
        ",A,B / Time [h],Mass [g],Mass [g]": "AB", "Time (h),Weight of sample 1 (g),Weight of sample 2 (g)": "12",
    }.items()),
    ("Sample ID,t [h],Mass [g] / A,0,900 / B,0,1100 / A,0.5,900.4 / B,0.5,1100.5 / a,2,900.8 / B,2,1100.9"
     " / B,24,1101.6 / A,24,901.5", "AB"),
    ("t [h],gain A [g],gain B [g],mean gain [g],SD [g] / 0.5,0.4,0.5,0.45,0.07 / 2,0.8,0.9,0.85,0.07"
     " / 24,1.5,1.6,1.55,0.07", "AB"),
    *((f"t [h],{header} / 0,900,1100,1000,141.4 / 0.5,900.4,1100.5,1000.45,141.5 / 2,900.8,1100.9,1000.85,141.5"
       " / 24,901.5,1101.6,1001.55,141.5", "AB")
      for header in ("Mass A (g),Mass B (g),Average (g),SD (g)", "Mass A (g),Mass B (g),Mean,SD of mass",
                     "A [g],B [g],Mittelwert [g],SD [g]")),
    ("t [h],Mass A [g],t [min],Mass B [g] / 0,900,0,1100 / 0.5,900.4,30,1100.5 / 2,900.8,120,1100.9"
     " / 24,901.5,1440,1101.6", "AB"),
    (",A,,B, / t [h],Mass [g],I [mm],Mass [g],I [mm] / 0,900,0,1100,0 / 0.5,900.4,0.04,1100.5,0.05"
     " / 2,900.8,0.08,1100.9,0.09 / 24,901.5,0.15,1101.6,0.16", "AB"),
    ("t [h]    A [g]     B [g] / 0        900.0    1100.0 / 0.5      900.4    1100.5 / 2        900.8"
     " / 2                 1100.9 / 24       901.5    1101.6", "AB"),
    ("specimen,date,mass [g] / A,2026-03-02 09:00,900 / B,2026-03-02 09:02,1100 / A,2026-03-02 09:30,900.4"
     " / B,2026-03-02 09:32,1100.5 / A,2026-03-02 11:00,900.8 / B,2026-03-02 11:02,1100.9"
     " / A,2026-03-03 09:00,901.5 / B,2026-03-03 09:02,1101.6", "AB"),
    ("t [h],mass [g] / 0,900 / 0.5,900.4 / 2,900.8 / 24,901.5 /  / Second disc / t [h],mass [g] / 0,1100"
     " / 0.5,1100.5 / 2,1100.9 / 24,1101.6", "12"),
    ("Weighings / t [h],0,0.5,2,24 / A [g],900,900.4,900.8,901.5 / B [g],1100,1100.5,1100.9,1101.6", "AB"),
    ("time [h] specimen mass gain [g] / 0.5 A 0.4 / 2 A 0.8 / 24 A 1.5 / 0.5 B 0.5 / 2 B 0.9 / 24 B 1.6", "AB"),
]  # fmt: skip


@pytest.mark.parametrize(("text", "names"), TWO_SPECIMENS)
def test_spellings_of_replicates(read, text, names):
    data = read(text)
    assert_holds(data, TWO)
    assert data.specimen == (names[0],) * 3 + (names[1],) * 3
    assert np.isnan(data.sd).all()
    assert data.notes == ()


@pytest.mark.parametrize(
    "header", ["front depth [mm]", "Penetration depth (mm)", "depth_mm", "Wetting front, mm"]
)
def test_front_depth(read, header):
    assert_holds(read(f"t [h];{header} / 0;0 / 1;3,5 / 4;7"), [(1, 0.35), (4, 0.7)], "front_depth")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("t [h],uptake [mm],sd / 1,0.1,0.02", [0.002]),
        ("t [h],mean gain [g],std. dev. [mg] / 1,0.1,20", [0.0002]),
        ("t [h],front [mm],± [mm],uptake [mm],± [µm] / 1,3,0.5,0.1,20", [0.05, 0.002]),
        ("t [h],front [mm],uptake [mm],uptake sd [mm],front sd [mm] / 1,3,0.1,0.02,0.5", [0.05, 0.002]),
        ("t [h],front [mm],uptake [mm],sigma [mm] / 1,3,0.1,0.02", [np.nan, 0.002]),
        ("t [h],gain A [g],gain B [g],sd A [g],sd B [g] / 1,3,4,0.1,0.2", [0.001, 0.002]),
        ("t [h],gain 1 [g],1 sd [g],gain 2 [g],2 sd [g] / 1,3,0.1,4,0.2", [0.001, 0.002]),
        ("t [h],mass [g],sd [g] / 0,900,0 / 1,901,0.1", [0.001]),
    ],
)
def test_standard_deviations_go_with_their_readings(read, text, expected):
    data = read(text)
    np.testing.assert_allclose(data.sd, expected)
    assert data.notes == ()


@pytest.mark.parametrize(
    ("heading", "multiple", "said"),
    [
        ("2 sd [mm]", 2, "divided"),
        ("uptake_2sd_mm", 2, "divided"),
        ("± 3σ [mm]", 3, "divided"),
        ("1.96*SE [mm]", 1.96, "divided"),
        ("uncertainty k=2 [mm]", 2, "divided"),
        ("error 95% [mm]", 1, "confidence interval"),
    ],
)
def test_a_multiple_of_the_deviation_is_honoured_or_questioned(read, heading, multiple, said):
    data = read(f"t [h],uptake [mm],{heading} / 1,0.5,0.06")
    np.testing.assert_allclose(data.sd, [0.006 / multiple])
    assert said in data.notes[0]


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        (
            "time [h],position [mm],water content [-] / 1,2,0.3 / 1,5,0.1 / 4,2,0.35 / 4,5,0.2",
            "water_content",
        ),
        ("t [h],x [cm],θ / 1,0.2,0.3 / 1,0.5,0.1 / 4,0.2,0.35 / 4,0.5,0.2", "water_content"),
        ("t [h],z [mm],moisture content [kg/m3] / 1,2,300 / 1,5,100 / 4,2,350 / 4,5,200", "water_content"),
        ("t [h],depth [mm],saturation [%] / 1,2,30 / 1,5,10 / 4,2,35 / 4,5,20", "saturation"),
        ("x [mm],saturation at 1 h,saturation at 240 min / 2,0.3,0.35 / 5,0.1,0.2", "saturation"),
        ("Water content [m3/m3] / depth [mm],1 h,4 h / 2,0.3,0.35 / 5,0.1,0.2", "water_content"),
        ("depth [mm],saturation [-], / ,t = 1 h,t = 4 h / 2,0.3,0.35 / 5,0.1,0.2", "saturation"),
        ("t [h],theta (2 mm),theta (5 mm) / 1,0.3,0.1 / 4,0.35,0.2", "water_content"),
    ],
)
def test_moisture_profiles(read, text, kind):
    data = read(text)
    assert (set(data.kind), set(data.specimen), data.notes) == ({kind}, {""}, ())
    found = sorted(zip(np.round(24 * data.time, 9), data.position, data.value, strict=True))
    np.testing.assert_allclose(found, [(1, 0.2, 0.3), (1, 0.5, 0.1), (4, 0.2, 0.35), (4, 0.5, 0.2)])


def test_a_profile_against_the_boltzmann_variable(read):
    names = {"columns": {"boltzmann": "o", "saturation": "I"}, "units": {"boltzmann": "m/s^0.5"}}
    data = read("o,I,std / 0.001,0.9,0.01 / 0.002,0.1,0.02", time="100 s", **names)
    np.testing.assert_allclose([data.position, data.value, data.sd], [[1, 2], [0.9, 0.1], [0.01, 0.02]])
    np.testing.assert_allclose(data.time, 100 / 86400)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("0.5,0.4 / 2,0.8 / 24,1.5", {"columns": {"time": 1, "mass_gain": 2}, "units": {"time": "h", "mass": "g"}}),
        ("a,b,c / 0.5,9,0.04 / 2,9,0.08 / 24,9,0.15", {"columns": {"time": "a", "uptake": "c", "ignore": "b"}, "units": {"time": "h", "uptake": "mm"}}),
        ("t [h],mass [g] / 0.5,900.4 / 2,900.8 / 24,901.5", {"dry_mass": "0.9 kg"}),
        ("t [h],mass A [g] / 0.5,900.4 / 2,900.8 / 24,901.5", {"dry_mass": {"A": 900}}),
        ("t [h],mass A [g],mass B [g] / 0,900,1 / 0.5,900.4,2 / 2,900.8,3 / 24,901.5,4", {"columns": {"mass": "mass A"}}),
        ("t [h],gain [g] / 0.1,9 / 0.5,0.4 / 1,O.6 / 2,0.8 / 24,1.5 / 48,9", {"rows": [3, 6], "skip_rows": 4}),
        ("t [h],front [mm] / 1,2 /  / t [h],gain [g] / 0.5,0.4 / 2,0.8 / 24,1.5", {"rows": [5, 7]}),
        ("mix,t [h],gain [g] / 1,0.5,9 / 2,0.5,0.4 / 2,2,0.8 / 2,24,1.5", {"where": {"mix": 2}}),
        ("t [h],gain [g] / 0.5,0.32 / 2,0.64 / 24,1.2", {"liquid_density": "800 kg/m^3"}),
        ("t [h]:gain [g] / 0.5:0.4 / 2:0.8 / 24:1.5", {"separator": ":"}),
        ("date,mass [g] / 2026-03-01 16:00,900 / 2026-03-02 09:30,900.4 / 2026-03-02 11:00,900.8 / 2026-03-03 09:00,901.5", {"start": datetime(2026, 3, 2, 9)}),
    ],
)  # fmt: skip
def test_options_say_what_the_file_does_not(read, text, options):
    data = read(text, **options)
    assert_holds(data, ONE)
    assert data.notes == ()


@pytest.mark.parametrize(
    ("text", "cause", "line"),
    [
        ("time,gain [g] / 30,0.4 / 120,0.8 / 1440,1.5", "no unit", 'units.time = "min"'),
        ("time [m],gain [g] / 30,0.4 / 120,0.8 / 1440,1.5", "no known unit", 'units.time = "min"'),
        ("time [h],uptake / 0.5,0.04 / 2,0.08 / 24,0.15", "no unit", 'units.uptake = "mm"'),
        ("time [h],mass [g] / 0.5,0.4 / 2,0.8 / 24,1.5", "gross, or net", 'mass = "gain"'),
        ("time [h],gain [g] / 0,900 / 0.5,900.4 / 2,900.8 / 24,901.5", "gross", 'mass = "gross"'),
        ("time [min];gain [mg] / 30;400 / 120;800 / 1,440;1,500", "thousands", 'decimal = "."'),
        ("time [min]\tgain [mg] / 30\t400 / 120\t800 / 1.440\t1.500", "thousands", 'decimal = ","'),
        ("time [h],penetration [mm] / 0.5,0.04 / 2,0.08 / 24,0.15", "front, or uptake", 'columns.uptake = "penetration [mm]"'),
        ("time [h],A [mm] / 0.5,0.04 / 2,0.08 / 24,0.15", "what its readings are", 'columns.uptake = "A [mm]"'),
        ("date,mass [g] / 02/03/2026 09:00,900 / 02/03/2026 09:30,900.4 / 02/03/2026 11:00,900.8 / 03/03/2026 09:00,901.5", "day or the month", 'date_order = "day-first"'),
        ("time [h],gain [g] / 0.5,0.4 / 1,0.6x / 2,0.8 / 24,1.5", "row 3, column 2", "skip_rows = [3]"),
        ("time [h],gain [g] / 0.5,0.4 / 1,inf / 2,0.8 / 24,1.5", "not a finite number", "skip_rows = [3]"),
        ("time [h],gain [g] / -1,0.1 / 0.5,0.4 / 2,0.8 / 24,1.5", "negative time", "skip_rows = [2]"),
        ("time [h],gain [g] / 0.5,0.4 / 1,0,6 / 2,0.8 / 24,1.5", "decimal comma", "skip_rows = [3]"),
        ("time [h],gain [g] / 0.5,0.4 / 2,0.8 / 24,1.5 / time [d],gain [g] / 2,1.6", "second table", "rows = [2, 4]"),
        ("time [h],mass [g] / 0,899 / 0,900 / 0.5,900.4 / 2,900.8 / 24,901.5", "different dry masses", "skip_rows = [2]"),
    ],
)  # fmt: skip
def test_an_ambiguous_file_is_refused_with_a_line_that_settles_it(read, text, cause, line):
    with pytest.raises(InputError, match=cause) as refusal:
        read(text)
    assert "sheet.csv" in str(refusal.value)
    assert re.search(rf"^    {re.escape(line)}", str(refusal.value), re.MULTILINE)
    assert_holds(read(text, **tomllib.loads(line)), ONE)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        ("time [h],gain [g]", "no rows of data"),
        ("time [h],gain [g],remarks / 1,, / 2,,", "no readings"),
        ("time [h],gain [g] / 0,0", "no readings after time 0"),
        ("Dear colleague / the data follow", "no table"),
        ("\x00\x01\x02 binary", "neither text nor"),
        ('time [h],gain [g],note / 1,0.4,"2 inch / 2,0.8, / 3,0.9,', "row 2 has a quotation mark"),
        ("date,gain [g] / 2026-03-02 09:30,0.4 / 2026-03-02 11:00,0.8", "when wetting began"),
        ("date,mass [g] / 2026-03-02 09:30,0.4 / 2026-03-03 11:00,1.5", "when wetting began"),
        ("date,mass [g] / 2026-02-28,900 / 2026-02-30,901", "row 3, column 1 .* is not a date"),
        ("time,mass [g] / 09:00,900 / 21:00,901 / 09:00,902", "row 4.*clock goes back"),
        ("t[h] A[g] B[g] / 0 900 1100 / 1 1101 / 2 902 1102", "row 3 has fewer cells"),
        ("t [h],uptake [mm/h] / 1,2", "no known unit"),
        ("t [h],absorption [%] / 1,2", "no known unit"),
        ("t [h],uptake kg/acre / 1,2", "no unit"),
        ("t [h],gain [g] / 1,2 mm", "does not suit"),
        ("t [h],uptake [mm],sd [mm] / 1,2,-1", "negative standard deviation"),
        ("t [h],uptake [mm],sd [%] / 1,2,5", "must be absolute"),
        ("t [h],x [mm],saturation / 1,2,85", "too high for a fraction"),
        ("t [h],x [mm],water content [kg/kg] / 1,2,0.05", "by volume, not by mass"),
        ("t [h],x [mm],water content [wt%] / 1,2,0.5", "by volume, not by mass"),
        ("t [h],x [mm],saturation / 1,,0.5 / 1,2,0.4", "not a distance"),
        ("date,mass [g] / 31.12. 09:00,900 / 01.01. 09:00,901", "no year"),
        ("t [h],gain [g] / 1,900.4 / 24,901.5", "may be a gross mass"),
        ("t [h],mass [g],remarks / 0,900.00, / 1,900,40,", "row 3 .*decimal comma"),
        ("x [mm],saturation / 1,0.5", "when the profile"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(read, text, cause):
    with pytest.raises(InputError, match=re.compile(cause, re.DOTALL)):
        read(text)


@pytest.mark.parametrize(
    ("extra", "note"),
    [
        ("12,spilled", "row 5 of column 2 .*'spilled'"),
        ("12,#N/A", "row 5 of column 2"),
        (",1.7", "row 5: no time"),
        ("Mean,0.9", "row 5: no time .*'Mean'"),
        ("48;1.6", "row 5, as text"),
        ("# 48,1.6", "row 5"),
    ],
)
def test_no_row_is_dropped_silently(read, extra, note):
    data = read(f"time [h],gain [g] / 0.5,0.4 / 2,0.8 / 24,1.5 / {extra}")
    assert_holds(data, ONE)
    assert len(data.notes) == 1
    assert re.search(note, data.notes[0])


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("t [h],gain [g],foo / 1,0.4,7", "column 3 .*no known kind"),
        ("time,mass [g] / 0:00,900 / 0:30,900.4", "hours:minutes"),
        ("time,mass [g] / 09:00,900 / 09:30,900.4", "Counted time from 09:00"),
        ("t [h],mass [g] / ,900 / 1,900.4", "row 2, which has no time, as the dry reading"),
        ("specimen,t [h],gain [g] / A,1,0.4 / ,2,0.5", "specimen from the row above"),
        ("t [h],x [mm],moisture content [%] / 1,2,5", "by volume"),
        ("t [h],uptake [mm],sd / 1,2,0 / 2,3,0.1", "deviation of 0"),
        ("t [h],gain [g] / 1,0.4 / 2,0.2 / 3,0.1", "falls far below .* row 4"),
        ("date,mass [g] / 2026-03-02,900 / 2026-03-02 09:30,900.4", "midnight .* row 2"),
        ("Bucket,t [h],mass [g] / a,0,9 / a,1,10 / b,0,8 / b,1,9", "column 1 .* as the specimen"),
        ("t [h],Blank [g],Coated [g] / 0,9,8 / 1,10,9", "column 2 .*no known kind"),
        ("t [h],Mass NW [g],Mass SE [g] / 0,900,800 / 1,901,801", "column 3 .*dwarfs"),
        ("t [h],date,gain [g] / 0,2026-03-02 09:00,0 / 1,2026-03-02 10:30,0.4", "column 2 .* differ"),
    ],
)
def test_an_assumption_is_noted(read, text, note):
    (found,) = read(text).notes
    assert re.search(note, found)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"columns": {"uptak": 2}}, "Did you mean 'uptake'"),
        ({"columns": {"mass_gain": "gian [g]"}}, r"Did you mean 'gain \[g\]'"),
        ({"columns": {"uptake": 7}}, "no column 7"),
        ({"columns": {"uptake": 2, "time": 2}}, "as both"),
        ({"units": {"time": "kg"}}, "no known unit"),
        ({"diameter": 10}, "Keep one"),
        ({"rows": [9, 12]}, "no data in rows"),
        ({"start": "09:00"}, "no clock times"),
        ({"encoding": "klingon"}, "cannot be read as klingon"),
        ({"area": None}, "diameter ="),
        ({"where": {"t": 7}}, "unknown value '7'"),
        ({"dry_mass": {"Z": 900}}, "dry_mass"),
    ],
)
def test_a_bad_option_is_refused(read, options, cause):
    with pytest.raises(InputError, match=cause):
        read("t [h],gain [g] / 1,0.4 / 2,0.8", **options)


@pytest.mark.parametrize(
    ("text", "factor"),
    [("kg/m²", 0.1), ("KG M-2", 0.1), ("kg·m⁻²", 0.1), ("g per cm^2", 1), ("g/mm2", 100), ("Min.", 1 / 1440),
     ("s^(1/2)", 86400**-0.5), ("min0,5", 1440**-0.5), ("mm/√min", 0.1 * 1440**0.5), ("m s^-0.5", 100 * 86400**0.5)],
)  # fmt: skip
def test_units(text, factor):
    assert parse_unit(text).factor == pytest.approx(factor)


@pytest.mark.parametrize(
    ("header", "encoding"),
    [("√t [√h];uptake [kg/m²]", "utf-16"), ("√t [√h];uptake [mm]", "mac-roman"), ("t [h];uptake [kg/m²]", "cp850"),
     ("время t [h];водопоглощение uptake [mm]", "cp1251"), ("时间 t [h];吸水量 uptake [mm]", "gbk")],
)  # fmt: skip
def test_code_pages(tmp_path, header, encoding):
    (tmp_path / "sheet.csv").write_bytes(f"{header}\r\n1;0,5\r\n".encode(encoding))
    assert_holds(read_measurements(tmp_path / "sheet.csv"), [(1, 0.05)])


START = datetime(2026, 3, 2, 9)
MOMENTS = [START + timedelta(hours=hours) for hours in [0, *HOURS]]
MASSES = [1.1, 1.1004, 1.1008, 1.1015]


@pytest.mark.parametrize(
    ("header", "times"),
    [
        (["Time [h]"], [[hours] for hours in [0, *HOURS]]),
        (["Time [h]"], [["0"], ["0,5"], [2], ["24"]]),
        (["When"], [[moment] for moment in MOMENTS]),
        (["Date", "Time"], [[moment.date(), moment.time()] for moment in MOMENTS]),
        (["Time"], [[moment - START] for moment in MOMENTS]),
        (["Time"], [[time(0)], [time(0, 30)], [time(2)], [datetime(1900, 1, 1)]]),
    ],
)
def test_the_table_is_found_on_any_sheet(tmp_path, header, times):
    rows = [
        ["Disc A"],
        [],
        [*header, "Mass [kg]"],
        *([*t, mass] for t, mass in zip(times, MASSES, strict=True)),
    ]
    path = save_workbook(
        tmp_path / "book.xlsx", About=[["Date", START], ["Mass [g]", 3]], Weighings=rows, Empty=[]
    )
    data = read_measurements(path, area=100)
    assert_holds(data, ONE)
    assert data.notes == ()


def test_of_two_sheets_one_must_be_named(tmp_path):
    header = ["t [h]", "front [cm]"]
    path = save_workbook(tmp_path / "book.xlsx", Old=[header, [1, 1.234]], New=[header, [1, 2.345], [2, 3]])
    with pytest.raises(InputError, match='sheet = "Old"   # front depth, 1 h\n    sheet = "New"'):
        read_measurements(path)
    assert read_measurements(path, sheet="new").value.tolist() == [2.345, 3]
    assert read_measurements(path, sheet=1).value.tolist() == [1.234]
    with pytest.raises(InputError, match="Did you mean 'New'"):
        read_measurements(path, sheet="Neew")


def test_a_formula_that_was_never_computed_is_refused(tmp_path):
    path = save_workbook(tmp_path / "book.xlsx", Data=[["t [h]", "front [cm]"], [1, 2], [2, "=B2*2"]])
    with pytest.raises(InputError, match="row 3, column 2 .* formula with no saved value"):
        read_measurements(path)


def test_a_cell_formatted_as_per_cent_is_not_divided_twice(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["t [h]", "x [mm]", "saturation [%]"])
    book.active.append([1, 2, 0.85])
    book.active["C2"].number_format = "0%"
    book.save(tmp_path / "book.xlsx")
    assert read_measurements(tmp_path / "book.xlsx").value == pytest.approx([0.85])


def test_a_damaged_workbook_is_refused(tmp_path):
    path = save_workbook(tmp_path / "book.xlsx", Data=[["t [h]", "front [cm]"], [1, 2]])
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(InputError, match="damaged"):
        read_measurements(path)


def test_a_file_over_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(cells.MAX_BYTES + 1)
    with pytest.raises(InputError, match="over the limit of 50 MB"):
        read_measurements(tmp_path / "huge.csv")


@pytest.mark.slow
def test_a_logger_file_is_read_whole(tmp_path):
    seconds = 6 * np.arange(100_001)
    table = np.column_stack([seconds, 900 + np.sqrt(seconds) / 500])
    np.savetxt(tmp_path / "log.csv", table, "%.4f", ",", header="time [s],mass [g]", comments="")
    data = read_measurements(tmp_path / "log.csv", area=1)
    np.testing.assert_allclose(data.value, np.sqrt(seconds[1:]) / 500, atol=6e-5)


def test_the_account_names_every_column():
    account = inspect_file(LAB_SHEETS / "clock-times.txt", ReadOptions())
    assert [(each.read_as, each.readings) for each in account.columns] == [
        ("date", 0),
        *[("mass", 13)] * 3,
        (None, 0),
    ]
    assert account.lacks_area
