"""What column names usually mean."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

from bayes_alk.text import require_choice

MILLIMETRES = {"mm": 1.0, "cm": 10.0, "in": 25.4}
UNIT_WORDS = {"mm": "mm", "cm": "cm", "in": "in", "inch": "in", "inches": "in"}
UNIT_WORDS |= {f"{size}imet{end}": f"{size[0]}m" for size in ("mill", "cent") for end in ("re", "res", "er", "ers")}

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
EXTRA_ROLES = ("weight", "month", "length_unit", "aged", "lat", "lon")
# Columns of the tables of hauls, strata and the groups' catches.
DESIGN_ROLES = ("total", "catch_weight", "sample_weight", "effort", "stratum_weight", "number")
KILOGRAMS = {"g": 0.001, "kg": 1.0, "t": 1000.0, "lb": 0.45359237}
_WEIGHT_UNITS = {"kg": "kgs?|kilos?|kilograms?", "g": "g|gr|gm|grams?", "t": "t|mt|tonnes?", "lb": "lbs?|pounds?"}
WEIGHT_UNIT = f"(?:(?:in)?(?:{'|'.join(_WEIGHT_UNITS.values())}))?"
WEIGHT = f"(?:fish|body|whole|round|live|ind|individual)?(?:weight|wt|wgt|mass|w|vekt|vikt|poids|peso){WEIGHT_UNIT}"
MONTH = "(?:catch|sample|capture)?month|mnth|mon|månad|måned|monat|mois|mes"
_OF_HAUL = "(?:shoot|start|haul|mid|decimal|dec|dd|deg)?"
POSITION = {"lat": f"{_OF_HAUL}lat(?:itude)?{_OF_HAUL}", "lon": f"{_OF_HAUL}(?:lon|long|lng|longitude){_OF_HAUL}"}
NUMBER_AGED = "(?:n|no|num|number|fish|total)(?:of)?(?:fish)?(?:aged|otoliths)"
CATCH_NUMBER = "(?:total)?(?:catch)?(?:numbers?|n|count|num)"
CATCH_WEIGHT = (
    f"(?:total|landed|live)?(?:catch)?(?:weight|wt|biomass){WEIGHT_UNIT}"
    "|(?:total)?(?:catch|landings)(?:kg|t|mt|lbs?|tonnes?)|tonnes|landings"
)
# Larger ones first, as each holds the one before it.
_MULTIPLIERS = {
    1e9: r"billions?|10 ?\^ ?9|1e\+?0?9|10⁹",
    1e6: r"millions?|10 ?\^ ?6|1e\+?0?6|10⁶|1?[ ,']?000[ ,']?000s?",
    1e3: r"thousands?|10 ?\^ ?3|1e\+?0?3|10³|1?[,']?000'?s?|k(?=t\b)|kilo(?=ton)",
    0.01: "%|percent|pct",
}
_MULTIPLIER = r"(?i)(?<![^\W_])(?:(?:in|x|\u00d7)[ _]?)?(?:{})(?!\d)"
LENGTH_TYPES = {
    word: kind
    for kind in ("total", "fork", "standard")
    for word in (kind, f"{kind}length", f"{kind[0]}l", f"l{kind[0]}")
} | {"totlen": "total", "forklen": "fork", "ljfl": "lower jaw fork", "cfl": "curved fork", "pcl": "precaudal"}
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


@lru_cache(maxsize=4096)
def meaning(name: str) -> Meaning | None:
    """The role that a column's name suggests.

    >>> meaning("FL (mm)").role, meaning("Age_years").role, meaning("weight")
    ('length', 'age', None)
    """
    word = plain(name)
    if word in _MEANINGS:
        return Meaning(*_MEANINGS[word])
    for role, ends in (("length", UNIT_WORDS), ("age", ("years", "year", "yrs", "yr", "y"))):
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
    for word, unit in UNIT_WORDS.items():
        if words[-1] == word or (plain(name) not in _MEANINGS and words[-1].endswith(word) and meaning(name)):
            return unit
    return None


def weight_unit_in(name: str) -> str | None:
    """The unit of weight that ends a column's name.

    >>> weight_unit_in("LiveWeightKG"), weight_unit_in("landings (t)"), weight_unit_in("weight"), weight_unit_in("wt")
    ('kg', 't', None, None)
    """
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", without_multiplier(name)).casefold())
    words = words or [""]
    last = re.sub(r"^(?:weight|wgt|wt|mass|catch|landings)", "", words[-1])
    return next((unit for unit, pattern in _WEIGHT_UNITS.items() if re.fullmatch(pattern, last)), None)


def multiplier_in(name: str) -> float:
    """What a heading or a unit says that its numbers are to be multiplied by.

    >>> multiplier_in("Number ('000)"), multiplier_in("catch_millions"), multiplier_in("kt"), multiplier_in("2000")
    (1000.0, 1000000.0, 1000.0, 1)
    """
    return next((factor for factor, words in _MULTIPLIERS.items() if re.search(_MULTIPLIER.format(words), name)), 1)


def without_multiplier(name: str) -> str:
    return re.sub(_MULTIPLIER.format("|".join(_MULTIPLIERS.values())), "", name)


def pattern_of(role: str, tiers: int = 1) -> str:
    """A regular expression for the first `tiers` of a role's names."""
    units = f"(?:(?:in)?(?:{'|'.join(UNIT_WORDS)}))?" if role == "length" else ""
    return f"(?:{'|'.join(map(plain, ' '.join(_NAMES[role][:tiers]).split()))}){units}"


def unit_named(unit: str) -> str:
    name = UNIT_WORDS.get(plain(unit), unit)
    require_choice("unit", name, MILLIMETRES)
    return name
