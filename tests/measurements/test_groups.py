"""Specimens of different mixtures are told apart, and never taken for replicates."""
# ruff: noqa: E501  (a sample file reads best on one line)

from pathlib import Path

import pytest
from lab_files import refusal, save_text

import rewet_opt as ro

MEASURED = Path(__file__).parents[3] / "shared" / "data" / "measured"
needs_measured = pytest.mark.skipif(not MEASURED.is_dir(), reason=f"the measured data are not in {MEASURED}")

# Two mixtures of two specimens each. The uptake in mm after 1 h is 1 and 2 in one, and 5 and 6 in the other.
WIDE = " / 1,1,2,5,6 / 4,2,4,10,12"
FIRST, SECOND = " / 1,1,2 / 4,2,4", " / 1,5,6 / 4,10,12"
HEADER = " / t [h],uptake 1 [mm],uptake 2 [mm]"


def long_form(header, *labels):
    rows = (
        f"{label},{t},{mm * t**0.5}" for label, mm in zip(labels, (1, 2, 5, 6), strict=True) for t in (1, 4)
    )
    return f"{header},t [h],uptake [mm] / {' / '.join(rows)}"


def first_hour(data):
    """For each group, the uptake of each of its specimens after 1 h, in mm."""
    return {
        name: [round(10 * part.value[rows[0]]) for rows in part.by_specimen("uptake").values()]
        for name, part in data.by_group().items()
    }


@pytest.mark.parametrize(
    ("text", "names", "ratios"),
    [
        (long_form("mix,specimen", "A,1", "A,2", "B,1", "B,2"), "A|B", []),
        (long_form("Block,replicate", "1,1", "1,2", "2,1", "2,2"), "1|2", []),
        (long_form("specimen,Mixture", "S1,A", "S2,a", "S3,B", "S4,B"), "A|B", []),
        (long_form("w/c,disc", "0.4,1", "0.40,2", "0.6,1", "0.6,2"), "0.4|0.6", [0.4, 0.6]),
        (long_form("Mix ID,W/C ratio [-],disc", "A,0.4,1", "A,0.4,2", "B,0.6,1", "B,0.6,2"), "A|B", [0.4, 0.6]),
        (long_form("water_cement_ratio,age [d],disc", "0.5,1,1", "0.5,1,2", "0.5,7,1", "0.5,7,2"), "1 d|7 d", [0.5, 0.5]),
        (long_form("w/c [%],disc", "40,1", "40,2", "60,1", "60,2"), "40|60", [0.4, 0.6]),
        (f"Absorption tests / Mix A{HEADER}{FIRST} /  / Mix B{HEADER}{SECOND}", "Mix A|Mix B", []),
        (f"Plain{HEADER}{FIRST} /  / Coated{HEADER}{SECOND}", "Plain|Coated", []),
        (f"Tests{HEADER} / w/c = 0.40{FIRST} / w/c = 0.60{SECOND}", "w/c = 0.40|w/c = 0.60", [0.4, 0.6]),
        (f"w/c,0.4{HEADER}{FIRST} /  / w/c,0.6{HEADER}{SECOND}", "w/c 0.4|w/c 0.6", [0.4, 0.6]),
        (" / ".join(f"Mix {m} disc {d} / t [h],uptake [mm] / 1,{mm} / 4,{2 * mm} / " for m, d, mm in ("A11", "A22", "B15", "B26") for mm in [int(mm)]), "Mix A|Mix B", []),
        ("Uptake [mm] / Mix,w/c,Specimen,1 h,4 h / A,0.4,1,1,2 / A,0.4,2,2,4 / B,0.6,1,5,10 / B,0.6,2,6,12", "A|B", [0.4, 0.6]),
        ("Uptake [mm] / Mix,1 h,4 h / A,1,2 / A,2,4 / B,5,10 / B,6,12", "A|B", []),
        ("Uptake [mm] / Mix A / Specimen,1 h,4 h / 1,1,2 / 2,2,4 /  / Mix B / Specimen,1 h,4 h / 1,5,10 / 2,6,12", "Mix A|Mix B", []),
        ("t [h],Mix A 1 uptake [mm],Mix A 2 uptake [mm],Mix B 1 uptake [mm],Mix B 2 uptake [mm]" + WIDE, "Mix A|Mix B", []),
        (",Mix A,,Mix B, / t [h],uptake 1 [mm],uptake 2 [mm],uptake 1 [mm],uptake 2 [mm]" + WIDE, "Mix A|Mix B", []),
    ],
)  # fmt: skip
def test_the_file_tells_the_mixtures_apart(tmp_path, text, names, ratios):
    data = ro.read_measurements(save_text(tmp_path, text))
    names = names.split("|")
    assert first_hour(data) == dict(zip(names, ([1, 2], [5, 6]), strict=True))
    assert data.group_ratios == dict(zip(names, ratios, strict=False))
    assert (len(set(data.specimen)), data.notes) == (4, ())


@pytest.mark.parametrize(
    "text",
    [
        "t [h],uptake HS-1 [mm],uptake HS-2 [mm],uptake LS-1 [mm],uptake LS-2 [mm]" + WIDE,
        "Uptake [mm] / Mix ID,1 h,4 h / HS-1,1,2 / HS-2,2,4 / LS-1,5,10 / LS-2,6,12",
        long_form("specimen", "HS1", "HS2", "LS1", "LS2"),
    ],
)
def test_groups_that_only_the_names_suggest_are_noted(tmp_path, text):
    path = save_text(tmp_path, text)
    guessed, confirmed = ro.read_measurements(path), ro.read_measurements(path, group_by="names")
    assert first_hour(guessed) == first_hour(confirmed) == {"HS": [1, 2], "LS": [5, 6]}
    assert (len(guessed.notes), confirmed.notes) == (1, ())
    assert first_hour(ro.read_measurements(path, group_by=False)) == {"": [1, 2, 5, 6]}


@pytest.mark.parametrize(
    ("text", "group_by", "names"),
    [
        (long_form("dose,specimen", "0,1", "0,2", "5,1", "5,2"), "dose", "0|5"),
        (long_form("dose,specimen", "0,1", "0,2", "5,1", "5,2"), 1, "0|5"),
        (long_form("batch,coat,specimen", "1,no,1", "2,no,1", "1,yes,1", "2,yes,1"), "coat", "no|yes"),
        (f"Mix A{HEADER}{FIRST} /  / Mix B{HEADER}{SECOND}", "titles", "Mix A|Mix B"),
        (f"Mix A{HEADER}{FIRST} /  / Mix B{HEADER}{SECOND}", "mix", "Mix A|Mix B"),
        ("t [h],uptake A [mm],uptake B [mm],uptake C [mm],uptake CC [mm]" + WIDE, {"old": ["A", "B"], "new": "C*"}, "old|new"),
    ],
)  # fmt: skip
def test_group_by_says_it_explicitly(tmp_path, text, group_by, names):
    data = ro.read_measurements(save_text(tmp_path, text), group_by=group_by)
    assert first_hour(data) == dict(zip(names.split("|"), ([1, 2], [5, 6]), strict=True))


@pytest.mark.parametrize(
    "text",
    [
        "t [h],age [d],uptake [mm] / 1,28,1 / 4,28,2 / 24,29,3 / 48,30,4",
        "Absorption / date,uptake [mm] / 2026-03-02 09:00,0 / 2026-03-02 10:00,1 /  / Day two / 2026-03-03 09:00,2",
        "Absorption / disc,t [h],uptake [mm] / A,1,1 / A,4,2 / Balance moved / B,1,1 / B,4,2",
        "t [h],Mortar 1 uptake [mm],Mortar 2 uptake [mm] / 1,1,1 / 4,2,2",
        "Absorption / t [h],uptake [mm] / 1,1 / Balance moved / 4,2",
        "Disc A / t [h],uptake [mm] / 1,1 / 4,2 /  / Disc B / t [h],uptake [mm] / 1,1 / 4,2",
        long_form("mix,specimen", "A,1", "A,2", "A,3", "A,4"),
        long_form("specimen", "S1", "S2", "S3", "S4"),
    ],
)
def test_one_mixture_is_not_split(tmp_path, text):
    assert ro.read_measurements(save_text(tmp_path, text)).group == ()


def test_the_ratio_of_the_only_mixture_is_kept(tmp_path):
    path = save_text(tmp_path, long_form("w/c,disc", "0.4,1", "0.4,2", "0.6,1", "0.6,2"))
    data = ro.read_measurements(path, where={"w/c": 0.6})
    assert (first_hour(data), data.group_ratios) == ({"": [5, 6]}, {"": 0.6})
    pooled = ro.read_measurements(path, group_by=False)
    assert (first_hour(pooled), pooled.group_ratios, len(pooled.notes)) == ({"": [1, 2, 5, 6]}, {}, 1)


@pytest.mark.parametrize(
    ("group_by", "cause"),
    [("mixx", "Did you mean 'mix'"), ("titles", "no blocks with titles"), ({"A": "A*"}, "'B 1' in 0 groups")],
)
def test_a_wrong_group_by_is_refused(tmp_path, group_by, cause):
    path = save_text(tmp_path, long_form("mix,specimen", "A,1", "A,2", "B,1", "B,2"))
    assert cause in refusal(path, group_by=group_by)[0]


def test_columns_are_picked_by_the_names_of_their_specimens(tmp_path):
    path = save_text(
        tmp_path, "t [h],uptake HS-1 [mm],uptake HS-2 [mm],uptake LS-1 [mm],uptake LS-2 [mm]" + WIDE
    )
    for keys in ("LS-*", ["LS-1", "LS-2"]):
        assert first_hour(ro.read_measurements(path, columns={"uptake": keys})) == {"": [5, 6]}


def test_rows_are_picked_by_the_names_of_their_specimens(tmp_path):
    path = save_text(tmp_path, long_form("specimen", "HS-1", "HS-2", "LS-1", "LS-2"))
    assert first_hour(ro.read_measurements(path, where={"specimen": "LS-*"})) == {"": [5, 6]}


def test_a_name_is_the_same_however_a_program_spells_it(tmp_path):
    text = long_form("mix,disc", "Béton\xa0A,1.0", "Be\u0301ton A,2.0", "B,1.0", "B,2.0")
    data = ro.read_measurements(save_text(tmp_path, text))
    assert list(data.by_specimen("uptake")) == ["Béton A 1", "Béton A 2", "B 1", "B 2"]


@needs_measured
def test_kabirs_blocks():
    path = MEASURED / "kabir2024" / "all-series.csv"
    data = ro.read_measurements(path, columns={"uptake": "penetration"}, units={"uptake": "mm"})
    assert [len(set(part.specimen)) for part in data.by_group().values()] == [6] * 15


def test_blocks_may_name_their_own_specimens(tmp_path):
    text = f"Mix A / t [h],uptake A1 [mm],uptake A2 [mm]{FIRST} /  / Mix B / t [h],uptake B1 [mm],uptake B2 [mm]{SECOND}"
    data = ro.read_measurements(save_text(tmp_path, text))
    assert first_hour(data) == {"Mix A": [1, 2], "Mix B": [5, 6]}
    assert list(data.by_specimen("uptake"))[-1] == "Mix B B2"


def test_a_mixture_does_not_inherit_the_ratio_of_the_one_above(tmp_path):
    data = ro.read_measurements(
        save_text(tmp_path, long_form("mix,w/c,disc", "A,0.4,1", "A,,2", "B,,1", "B,,2"))
    )
    assert (first_hour(data), data.group_ratios) == ({"A": [1, 2], "B": [5, 6]}, {"A": 0.4})


def test_a_name_that_is_written_once_holds_for_the_rows_under_it(tmp_path):
    text = "mix,disc,t [h],uptake [mm] / A,1,1,1 / ,2,1,2 / B,1,1,5 / ,2,1,6"
    data = ro.read_measurements(save_text(tmp_path, text))
    assert first_hour(data) == {"A": [1, 2], "B": [5, 6]}
    assert [facts["rows"] for facts in data.note_facts.values()] == [[3, 5]]
