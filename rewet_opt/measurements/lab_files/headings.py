"""What a column's heading says: its quantity, its unit and its specimen."""

import re
from dataclasses import dataclass
from functools import lru_cache

from . import unit_names as units
from .options import PROFILE_ROLES, READING_ROLES, READINGS
from .unit_names import Dimension, Unit, parse_unit, plain

_UPTAKE = (units.LENGTH, units.MASS_PER_AREA, units.MASS, units.VOLUME)
# The dimensions that each role allows. The unit then decides between t and √t, or between forms of uptake.
DIMENSIONS: dict[str, tuple[Dimension, ...]] = {
    "time": (units.TIME, units.ROOT_TIME),
    "sqrt_time": (units.ROOT_TIME, units.TIME),
    "date": (units.TIME,),
    "position": (units.LENGTH,),
    "boltzmann": (units.LENGTH_PER_ROOT_TIME,),
    "mass": (units.MASS, units.MASS_PER_AREA),
    "dry_mass": (units.MASS,),
    "mass_gain": _UPTAKE,
    "uptake": _UPTAKE,
    "front_depth": (units.LENGTH,),
    "depth": (units.LENGTH,),
    "penetration": _UPTAKE,
    "water_content": (units.PURE, units.DENSITY),
    "saturation": (units.PURE,),
    "mean_saturation": (units.PURE,),
    "wet_face": (units.AREA, units.LENGTH),
    "sd": (*_UPTAKE, units.PURE, units.DENSITY),
}
_MASS = r"mass|masses|weight|weights|weighing|wt|masse|gewicht|masa|massa|peso|poids"
SPECIMEN_WORDS = r"specimen|sample|replicate|rep|disc|disk|core|cube|prism|cylinder|slab|series|id"
SPECIMEN_WORDS += r"|probe|probekorper|prufkorper|muestra|probeta|eprouvette|echantillon"
_SD = r"sd|std|stdev|stddev|st dev|s d|standard (?:deviation|error)|sigma|σ|se|sem|uncertainty|error|err|±"
# The first pattern that is found among a heading's words gives its role.
_VOCABULARY = {
    "ignore": r"remarks?|notes?|comments?|operator|bemerkung(?:en)?|temp|temperature?|rh|humidity|^no$|^nr$"
    r"|^index$|^row$|^(?:reading|weighing) (?:no|nr|number)$|^step$",
    "other": r"tare|pan|tray|container|blank|rate|sorptivity|diameter|density"
    r"|porosity|loss|predicted|fitted|model|simulated|expected|residual|deepest|interval|increment(?:al)?"
    r"|δ t|dt|delta t|ln|log 10",
    "time_zone": r"^(?:time ?zone|zone|tz|(?:utc|gmt|tz) offset|zeitzone)$",
    "sd": _SD,
    "boltzmann": r"boltzmann|x √ t|x sqrt t",
    "sqrt_time": r"√|sqrt|root|(?:quadrat)?wurzel|racine|raiz|radice|(?:t|time) (?:0 5|1 2)",
    "dry_mass": rf"(?:dry|initial) (?:{_MASS})|(?:{_MASS}) (?:dry|initial)|^m 0$|trockenmasse",
    "mass_gain": rf"gain|gained|increase|(?:δ|delta) (?:{_MASS}|m|w)|^d (?:mass|m)$|^dm"
    rf"|(?:{_MASS}) (?:change|difference)|change (?:in|of) (?:{_MASS})|(?:massen?|gewichts)?zunahme"
    rf"|(?:{_MASS}) (?:of )?water|water (?:{_MASS})|(?:mass|weight)gain|m (?:t )?m 0|prise de masse",
    "saturation": r"saturation|sattigung",
    "water_content": r"(?:water|moisture) content|^moisture(?! front| uptake)|theta|θ|wassergehalt",
    "front_depth": r"front|frontdepth|penetration depth|depth of (?:water )?penetration|rise"
    r"|wet(?:ted|ting)? (?:height|depth)|eindringtiefe|steighohe",
    "uptake": r"uptake|absorption|absorbed|sorption|imbibed|imbibition|inflow|infiltration|intake"
    r"|wasseraufnahme|absorcion|absorcao|assorbimento",
    "mass": _MASS,
    "penetration": r"penetration",
    "depth": r"depth|tiefe",
    "position": r"position|pos|distance|dist|abstand|height|^x$|^z$",
    "date": r"date|datum|datetime|timestamp|stamp|clock|time of day|uhrzeit|fecha",
    "time": r"time|times|elapsed|duration|zeit|dauer|duree|temps|tiempo|tempo|^t$",
    "specimen": rf"^(?:{SPECIMEN_WORDS})s?(?: (?:id|name|no|nr|number|label|code))?$|^name$|^label$"
    r"|^mix(?:ture)? id$",
}
_PATTERNS = {role: re.compile(rf"(?<!\S)(?:{words})(?!\S)") for role, words in _VOCABULARY.items()}
_NAME_OF_NO_SPECIMEN = re.compile(
    rf"{_MASS}|{SPECIMEN_WORDS}|{_SD}|of|the|in|at|per|unit|area|water|wet|wetting|wetted|cumulative|total|gross|net"
    r"|measured|observed|capillary|gain|gained|increase|change|δ|delta|uptake|absorption|absorbed|front|depth"
    r"|penetration|content|moisture|saturation|degree|volumetric|theta|θ|dry|initial|standard|deviation|dev"
    r"|mean|average|avg|δm|δmass|δw|dm|rise|height|(?:massen?|gewichts)?zunahme|wasseraufnahme|eindringtiefe"
)
_OF_FACE = (
    r"(?:(?:base|bottom|wet|face|exposed|contact|absorption|inflow|cross|sectional|specimen|avg|mean) )*"
)
_WET_FACE = {
    units.AREA: _OF_FACE + r"(?:area|section|flache|saugflache)",
    units.LENGTH: _OF_FACE + r"(?:diameter|diametre|diametro|durchmesser)",
}
STANDS_ALONE = frozenset(SPECIMEN_WORDS.split("|")) | {"date", "date_time", "timestamp", "remarks", "notes"}
_BRACKETS = re.compile(r"\[[^\[\]]*\]|\((?:[^()]|\([^()]*\))*\)|\{[^{}]*\}|<[^<>]*>")
_AT = re.compile(r"(?:\b[txz] ?= ?)?(?<![\w.^/-])(\d+(?:[.,]\d+)?) ?([^\W\d_]+)(?![\w/^])")
_A_SIZE = re.compile(rf"(?i) (?:thick|high|tall|long|(?:{SPECIMEN_WORDS})s?) ?(?:[\[(].*)?")  # after "50 mm"
_ASIDE = re.compile(r"(?:±|\+/-) ?\d[\d.,]* ?|(?<=hour|nute|cond)\(s\)|(?<=day)\(s\)")  # "± 0.01", "hour(s)"
_SCALE = re.compile(
    r"(?<!\d)(?<!\d )(?:[×*·/]|(?<![a-z])x) ?(?:10+(?![\d.,]| ?[a-z])|1e)\S*|\b10(?:\^|[⁻²³⁴-⁹])\S*|\b1e-?\d",
    re.I,
)
_LONGEST = 200


@dataclass(frozen=True)
class Heading:
    role: str  # of the vocabulary, or "" if the words name nothing
    unit: Unit | None
    label: str  # the words that are left, which name a specimen
    is_mean: bool = False
    at: tuple[float, Dimension] | None = None  # the time or position of one column of a profile
    unread: str = ""  # bracketed text that is not a unit of this quantity, or a scale factor


@lru_cache(maxsize=4096)
def read_heading(text: str, role: str = "") -> Heading:
    """Parse a heading. `role` is given if the user has stated it."""
    text = re.sub(r"\(\s*\)", "", _ASIDE.sub("", " ".join(text[:_LONGEST].split()))).strip()
    unit, name = _take_unit(text, role)
    # A heading such as "t = 1 h" labels one profile, and is not a column of times.
    if not role and re.fullmatch(rf"(?i)(?:time|depth)? ?=? ?{_AT.pattern}", text):
        return Heading("", None, "", at=(stated_place(text) or (None,))[0])
    role = role or _role(name, unit)
    at = None
    if role in ("", *PROFILE_ROLES, "sd") and (stated := stated_place(text)):
        at, rest = stated
        unit, name = _take_unit(rest, role)
    brackets = [bracket for bracket in _BRACKETS.findall(name) if bracket[0] == "[" or not unit]
    is_mean = bool(re.search(r"\b(mean|average|avg|mittel(wert)?)\b", words_of(name)))
    if role in DIMENSIONS and not at and (scale := _SCALE.search(name)):
        # "× 1000" is ambiguous: the numbers may have been multiplied already, or may still need to be.
        return Heading(role, None, _label(_SCALE.sub("", name)), is_mean, at, scale[0].strip("()[]"))
    return Heading(role, unit, _label(name), is_mean, at, brackets[-1] if brackets and not unit else "")


def quantity_of_sd(text: str) -> str:
    """The reading that the heading of a standard deviation names, if any."""
    role = _role(_PATTERNS["sd"].sub(" ", words_of(_BRACKETS.sub(" ", text))).strip(), None)
    return "front_depth" if role == "depth" else role if role in READING_ROLES else ""


def names_reading(text: str) -> bool:
    """Whether any of its words names a kind of reading, whatever the others say."""
    return any(_PATTERNS[role].search(words_of(text)) for role in READINGS if role in _PATTERNS)


def words_of(text: str) -> str:
    text = plain(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text)).replace("+/-", "±")
    return " ".join(re.findall(r"[√±δ]|[^\W\d_δ]+|\d+", text))


def _role(name: str, unit: Unit | None) -> str:
    words = words_of(name)
    if len(words) == 1 and unit and unit.dimension == units.MASS:  # "T [g]" is a specimen, and no time
        return ""
    if unit and (face := _WET_FACE.get(unit.dimension)):
        if re.fullmatch(face, words):
            return "wet_face"
        if unit.dimension == units.AREA:
            return "other"
    if re.match(r"(?i)l(?:og|g) ?\((?:t|time)\b", name) or (unit and re.match(r"log (?:t|time)\b", words)):
        return "other"
    if re.match(r"(?i)(?:t|time) ?(?:\^|\*\*) ?[({]", name) and re.match(r"\w+ (?:0 5|1 2)\b", words):
        return "sqrt_time"
    for spelling in (words_of(_BRACKETS.sub(" ", name)), words, words_of(name.lower())):
        for role, pattern in _PATTERNS.items():
            if pattern.search(spelling):
                return role
    if "°" in name:
        return "ignore"
    dimension = unit.dimension if unit else None
    if dimension == units.TIME and not re.search(r"\b(age|alter|curing|cured|drying)\b|\d", words):
        return "time"
    if dimension in (units.LENGTH, units.MASS_PER_AREA) and re.fullmatch(r"(.+ )?i( \w+)?", words):
        return "uptake"  # the I of ASTM C1585
    by_unit = {units.ROOT_TIME: "sqrt_time", units.LENGTH_PER_ROOT_TIME: "boltzmann"}
    return by_unit.get(dimension, "") if dimension else ""


def _take_unit(text: str, role: str) -> tuple[Unit | None, str]:
    """The unit, in brackets or at the end, and the heading without it."""
    text = re.sub(r"\(([^()\[\]]+)(\[[^\[\]]*\])\)", r"(\1) \2", text)  # sqrt(time [h])
    options = [
        (match[0], f"{text[: match.start()]} {text[match.end() :]}") for match in _BRACKETS.finditer(text)
    ][::-1]
    if not any(spelled[0] == "[" for spelled, _ in options):
        breaks = re.finditer(r"[\s_/,;:.-]+|(?=%)|(?<=[a-z]{2})(?=[A-Z])", text)
        starts = [0, *(match.end() for match in breaks)]
        options += [(text[start:], text[:start]) for start in starts if text[start:]]
    for spelled, name in options:
        unit = parse_unit(spelled)
        if unit is None or spelled in ("1", "(1)", "in"):
            continue
        # In "mass gain g/yd2" or "uptake mm/h", the last word alone is not the unit.
        if name.endswith("/") and parse_unit(re.split(r"[\s_]", name[:-1])[-1] or "?") and len(name) > 2:
            continue
        allowed = DIMENSIONS.get(role or _role(name, unit))
        if unit.dimension in allowed if allowed else _may_be_bare(spelled, name):
            return unit, name
    return None, text


def _may_be_bare(spelled: str, name: str) -> bool:
    """Whether a heading that names no quantity has this unit. "Disc G" is not in grams, nor "m2" an area."""
    return (len(spelled) > 1 and not re.fullmatch(r"m\d", spelled)) or (spelled.islower() and bool(name))


def stated_place(text: str) -> tuple[tuple[float, Dimension], str] | None:
    """The time or position that a heading names, and the heading without it."""
    text = text.replace("_", " ")
    for match in _AT.finditer(text):
        if _A_SIZE.fullmatch(text[match.end() :]):
            continue
        if (unit := parse_unit(match[2])) and unit.dimension in (units.TIME, units.LENGTH):
            amount = float(match[1].replace(",", ".")) * unit.factor
            rest = re.sub(r"\(\s*\)|\[\s*\]", "", text[: match.start()] + text[match.end() :])
            return (amount, unit.dimension), rest.strip()
    return None


def _label(name: str) -> str:
    words = re.split(r"[\s_,;:/#()\[\]]+", re.sub(r"(?<=[a-z]{3})(?=[A-Z\d])", " ", name))
    kept = [word.strip(".-") for word in words if not _NAME_OF_NO_SPECIMEN.fullmatch(plain(word).strip(".-"))]
    if len(kept) == len(words):  # then a symbol names the quantity
        kept = [word for word in kept if word not in ("I", "m", "t=")]
    return " ".join(word for word in kept if word)
