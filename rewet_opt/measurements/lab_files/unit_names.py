"""Units as headers spell them: in any letter case, and in words.

Pint is not used here, since it would read "H" as henry and "Min" as mega-inch.
"""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

# Powers of length, mass and time.
Dimension = tuple[float, float, float]
PURE: Dimension = (0, 0, 0)
LENGTH: Dimension = (1, 0, 0)
AREA: Dimension = (2, 0, 0)
VOLUME: Dimension = (3, 0, 0)
MASS: Dimension = (0, 1, 0)
TIME: Dimension = (0, 0, 1)
ROOT_TIME: Dimension = (0, 0, 0.5)
MASS_PER_AREA: Dimension = (-2, 1, 0)
DENSITY: Dimension = (-3, 1, 0)
LENGTH_PER_ROOT_TIME: Dimension = (1, 0, -0.5)


class Unit(NamedTuple):
    text: str
    factor: float  # to cm, g and day
    dimension: Dimension


def _metric(prefix: str, *stems: str) -> str:
    return " ".join(f"{prefix}{stem} {prefix}{stem}s" for stem in stems)


_SPELLINGS: list[tuple[str, float, Dimension]] = [
    ("ms millisecond milliseconds", 1e-3 / 86_400, TIME),
    ("s sec secs second seconds sek sekunden secondes segundos", 1 / 86_400, TIME),
    ("min mins minute minutes minuten minutos minuti mn", 1 / 1440, TIME),
    ("h hr hrs hour hours stunde stunden heure heures hora horas ore", 1 / 24, TIME),
    ("d day days tag tage tagen jour jours dia dias giorno giorni", 1, TIME),
    ("wk wks week weeks woche wochen", 7, TIME),
    ("yr yrs year years", 365.25, TIME),
    ("μm um micron microns " + _metric("micro", "metre", "meter"), 1e-4, LENGTH),
    ("mm " + _metric("milli", "metre", "meter"), 0.1, LENGTH),
    ("cm " + _metric("centi", "metre", "meter"), 1, LENGTH),
    ("dm", 10, LENGTH),
    ("m " + _metric("", "metre", "meter"), 100, LENGTH),
    ("in inch inches", 2.54, LENGTH),
    ("ft", 30.48, LENGTH),
    ("mg " + _metric("milli", "gram", "gramme"), 1e-3, MASS),
    ("g gr gm gms gramm gramos " + _metric("", "gram", "gramme"), 1, MASS),
    ("kg kgs " + _metric("kilo", "gram", "gramme"), 1e3, MASS),
    ("oz", 28.349523125, MASS),
    ("lb lbs", 453.59237, MASS),
    ("ml cc", 1, VOLUME),
    ("l " + _metric("", "litre", "liter"), 1e3, VOLUME),
]
_SIMPLE = {name: (factor, dimension) for names, factor, dimension in _SPELLINGS for name in names.split()}
_RATIOS = {
    **dict.fromkeys(("", "-", "–", "—", "1", "/", "fraction", "dimensionless", "v/v", "vol/vol"), 1.0),
    **dict.fromkeys(("%", "percent", "pct", "vol%", "vol.%", "vol-%", "vol.-%", "%vol", "%v/v"), 0.01),
}
_CLOCK_PARTS = {
    "d": r"d+|days?|tt|jj", "h": r"h+|hrs?|hours?|std", "m": r"m+|mins?|minutes?", "s": r"s+|secs?|seconds?",
}  # fmt: skip
PART_SECONDS = {"d": 86_400, "h": 3600, "m": 60, "s": 1}
_IN_PARTS = re.compile(r"(?:(\d+) ?d ?)?(?:(\d+) ?h ?)?(?:(\d+) ?m(?:in)? ?)?(?:(\d+) ?s)?")
_POWER_OF_TEN = re.compile(r"[x×*·]? ?(?:(?:10 ?(?:\^|(?=-))|1e)\(?([-+]?\d\d?)\)?|1(0+))[ *·]+(?=[^\W\d])")
_HALF = r"\s*(?:\^|\*\*)?\s*[({]?\s*(-?)\s*(?:0?[.,·]5|1/2|05)\s*[)}]?"
_FACTOR = re.compile(r"([^\W\d_]+)\.?(?:\^?\(?(-?(?:0\.5|\d))\)?)?")
_LONGEST = 40


def plain(text: str) -> str:
    """Lower case, with superscripts, accents and typographic marks spelled plainly."""
    letters = unicodedata.normalize("NFKD", text.replace("½", "^0.5").replace("∆", "Δ"))
    letters = "".join(letter for letter in letters if unicodedata.category(letter) not in ("Mn", "Cf"))
    return " ".join(letters.casefold().replace("−", "-").replace("⁄", "/").split())


def clock_parts(text: str) -> str:
    """The parts of a format such as dd:hh:mm or h.mm, as "dhm" or "hm". Empty if it is no such format."""
    text = re.sub(r"[\[\] ]|(?<=s)[.,][0sf]+$", "", text)
    names = re.split(r"[:.]|(?<=hh)(?=mm)|(?<=mm)(?=ss)", text)
    parts = "".join(
        next((part for part, words in _CLOCK_PARTS.items() if re.fullmatch(words, name)), "?")
        for name in names
    )
    return parts if len(parts) > 1 and parts in "dhms" else ""


@lru_cache(maxsize=4096)
def parse_unit(text: str) -> Unit | None:
    """The unit that the whole of `text` spells, if it spells one."""
    if len(text) > _LONGEST:
        return None
    spelled = plain(re.sub(r"(?<=10)(?=[⁻¹²³⁴-⁹])", "^", text))
    if spelled[:1] + spelled[-1:] in ("[]", "()", "{}", "<>"):
        spelled = spelled[1:-1].strip()
    shown = spelled = re.sub(r"^in (?=\S)", "", spelled)
    if (ratio := _RATIOS.get(spelled.replace(" ", ""))) is not None:
        return Unit(shown, ratio, PURE)
    if parts := clock_parts(spelled):
        return Unit(shown, PART_SECONDS[parts[0]] / 86_400, TIME)
    if (scale := _POWER_OF_TEN.match(spelled)) and (unit := parse_unit(spelled[scale.end() :])):
        return Unit(shown, unit.factor * 10.0 ** int(scale[1] or len(scale[2])), unit.dimension)
    spelled = re.sub(r"(?:√|sqrt|root)[ _]?(?:\(([a-z]+)\)|([a-z]+))", r"\1\2^0.5", spelled)
    spelled = re.sub(rf"(?<=[a-z]){_HALF}", r"^\g<1>0.5", spelled)
    spelled = re.sub(r"[ _]per[ _]", "/", spelled).replace("**", "^")
    spelled = re.sub(r"^(k?g|mg)_(?=[cm]?m\^?[23]$)", r"\1/", spelled)  # as in uptake_kg_m2
    factor, powers = 1.0, [0.0, 0.0, 0.0]
    for sign, side in zip((1, -1), spelled.split("/", 1), strict=False):
        for part in re.split(r"[ *·⋅×_]+|(?<=[a-z])\.(?=[a-z])", side.strip(" ()")):
            match = _FACTOR.fullmatch(part)
            if not match or match[1] not in _SIMPLE:
                return None
            size, dimension = _SIMPLE[match[1]]
            power = sign * float(match[2] or 1)
            if match[2] == "1" or (dimension[1] and sign < 0):  # "m1" is a name; kg/kg is no volume ratio
                return None
            factor *= size**power
            powers = [total + power * own for total, own in zip(powers, dimension, strict=True)]
    return Unit(shown, factor, (powers[0], powers[1], powers[2]))


def add_up_parts(cell: str) -> str:
    """Spell "1 h 30 min", or the French "1h30", as one number with a unit."""
    cell += "min" * bool("h" in cell and re.fullmatch(r"\d+ ?h ?[0-5]\d", cell))
    match = _IN_PARTS.fullmatch(cell) if not cell[-1:].isdigit() else None
    if not match or sum(part is not None for part in match.groups()) < 2:
        return cell
    sizes = zip(match.groups("0"), PART_SECONDS.values(), strict=True)
    return f"{sum(int(part) * size for part, size in sizes)} s"


def is_unit_of_time(text: str) -> bool:
    return (unit := parse_unit(text)) is not None and unit.dimension == TIME
