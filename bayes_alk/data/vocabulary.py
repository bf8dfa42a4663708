"""What column names usually mean."""

import re
import unicodedata
from dataclasses import dataclass

from bayes_alk.text import require_choice

MILLIMETRES = {"mm": 1.0, "cm": 10.0, "in": 25.4}
_UNIT_WORDS = {"mm": "mm", "cm": "cm", "in": "in", "inch": "in", "inches": "in"}
_UNIT_WORDS |= {f"{size}imet{end}": f"{size[0]}m" for size in ("mill", "cent") for end in ("re", "res", "er", "ers")}

# For each role, tiers of names without case or spacing. A name of an earlier tier prevails, and those of one tier must
# agree with each other.
_NAMES = {
    "length": [
        "length lengths len lngt lgth l tl fl sl totallength forklength standardlength lengthclass lengthbin "
        "lengthgroup lngtclass lngtclas lencat fishlength totlen forklen längd lengde længde longueur longitud talla",
        "size",
    ],
    "age": ["age ages agerings ageclass agegroup ageatcapture catchage finalage otolithage ålder alder âge edad"],
    "year": [
        "year yr catchyear sampleyear surveyyear captureyear år årtal année año jahr",
        "date sampledate catchdate capturedate collectiondate datetime datum fecha",
    ],
    "count": [
        "count counts n nl freq frequency number numbers num nfish numfish numberoffish fishcount numberatlength "
        "natlength measured nmeasured numbermeasured nummeasured antal antall"
    ],
    # The hauls of one trip are not independent, so the trip prevails.
    "haul": [
        "trip tripid tripno",
        "haul haulid haulno haulnumber trawlid towid setid catchid fieldno",
        "tow towno set setno",
    ],
    "stratum": ["stratum strata"],
    "species": ["species spp sp speciescode speciesname speccode commonname art", "scientificname"],
}
ROLES = tuple(_NAMES)
# Columns that add to what is known of a fish, and play no part in finding a table's shape.
EXTRA_ROLES = ("weight", "month")
# Columns of the tables of hauls, strata and the groups' catches.
DESIGN_ROLES = ("total", "catch_weight", "sample_weight", "effort", "stratum_weight", "number")
KILOGRAMS = {"g": 0.001, "kg": 1.0, "t": 1000.0, "lb": 0.45359237}
_WEIGHT_UNITS = {"kg": "kgs?|kilos?|kilograms?", "g": "g|gr|gm|grams?", "t": "t|mt|tonnes?", "lb": "lbs?|pounds?"}
WEIGHT_UNIT = f"(?:(?:in)?(?:{'|'.join(_WEIGHT_UNITS.values())}))?"
WEIGHT = f"(?:fish|body|whole|round|live|ind|individual)?(?:weight|wt|wgt|mass|w|vekt|vikt|poids|peso){WEIGHT_UNIT}"
CATCH_NUMBER = "(?:total)?(?:catch)?(?:numbers?|n|count|num)"
CATCH_WEIGHT = (
    f"(?:total|landed|live)?(?:catch)?(?:weight|wt|biomass){WEIGHT_UNIT}"
    "|(?:total)?(?:catch|landings)(?:kg|t|mt|lbs?|tonnes?)|tonnes|landings"
)
DATRAS_MARKS = ("recordtype", "recordheader")


def plain(text: object) -> str:
    """Text without case, spacing, punctuation or differences in how its letters are encoded."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", str(text)).casefold())


_MEANINGS = {
    plain(name): (role, tier)
    for role, tiers in _NAMES.items()
    for tier, names in enumerate(tiers)
    for name in names.split()
}


@dataclass(frozen=True)
class Meaning:
    role: str
    tier: int = 0


def meaning(name: str) -> Meaning | None:
    """The role that a column's name suggests.

    >>> meaning("FL (mm)").role, meaning("Age_years").role, meaning("weight")
    ('length', 'age', None)
    """
    word = plain(name)
    if word in _MEANINGS:
        return Meaning(*_MEANINGS[word])
    for role, ends in (("length", _UNIT_WORDS), ("age", ("years", "year", "yrs", "yr", "y"))):
        for end in ends:
            for stem in (word.removesuffix(end), word.removesuffix(f"in{end}")):
                if _MEANINGS.get(stem, ("",))[0] == role:
                    return Meaning(*_MEANINGS[stem])
    return None


def unit_in(name: str) -> str | None:
    """The unit of length that ends a column's name.

    >>> unit_in("Length_cm"), unit_in("TLmm"), unit_in("length bin")
    ('cm', 'mm', None)
    """
    words = re.findall(r"[^\W\d_]+", unicodedata.normalize("NFKC", name).casefold()) or [""]
    for word, unit in _UNIT_WORDS.items():
        if words[-1] == word or (plain(name) not in _MEANINGS and words[-1].endswith(word) and meaning(name)):
            return unit
    return None


def weight_unit_in(name: str) -> str | None:
    """The unit of weight that ends a column's name.

    >>> weight_unit_in("LiveWeightKG"), weight_unit_in("landings (t)"), weight_unit_in("weight"), weight_unit_in("wt")
    ('kg', 't', None, None)
    """
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold()) or [""]
    last = re.sub(r"^(?:weight|wgt|wt|mass|catch|landings)", "", words[-1])
    return next((unit for unit, pattern in _WEIGHT_UNITS.items() if re.fullmatch(pattern, last)), None)


def pattern_of(role: str, tiers: int = 1) -> str:
    """A regular expression for the first `tiers` of a role's names."""
    units = f"(?:(?:in)?(?:{'|'.join(_UNIT_WORDS)}))?" if role == "length" else ""
    return f"(?:{'|'.join(map(plain, ' '.join(_NAMES[role][:tiers]).split()))}){units}"


def unit_named(unit: str) -> str:
    name = _UNIT_WORDS.get(plain(unit), unit)
    require_choice("unit", name, MILLIMETRES)
    return name


_NUMBERED = re.compile(
    r"([^\W\d_]*)[ _.]?(\d+(?:[.,]\d+)?)(?: ?[-\u2013] ?\d+(?:[.,]\d+)?)?[ _]?(\+|plus)?[ _]?(mm|cm|in)?"
)
_PREFIXES = {"", "x", "a", "age", "y", "yr", "year", "l", "len", "length", "mm", "cm"}


@dataclass(frozen=True)
class Numbered:
    """A column of a wide table, such as ``A3``, ``10+``, ``20-24`` or ``F1992``."""

    prefix: str
    value: float
    is_open: bool
    unit: str | None


def numbered_columns(names: list[str]) -> dict[int, Numbered]:
    """By position, the largest family of columns that are named by numbers alike."""
    families: dict[str, dict[int, Numbered]] = {}
    for position, name in enumerate(names):
        if found := _NUMBERED.fullmatch(unicodedata.normalize("NFKC", name).strip().casefold()):
            prefix, value = found[1], float(found[2].replace(",", "."))
            if prefix in _PREFIXES or 1800 <= value <= 2200:
                families.setdefault(prefix, {})[position] = Numbered(
                    prefix, value, bool(found[3]), found[4] or _UNIT_WORDS.get(prefix)
                )
    return max(families.values(), key=len, default={})
