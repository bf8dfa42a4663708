"""What the headings of a table usually mean, as people write them."""

import re
import unicodedata
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from bayes_alk.validators import require_choice

MILLIMETRES = {"mm": 1.0, "cm": 10.0, "in": 25.4}
UNIT_WORDS = {"mm": "mm", "cm": "cm", "in": "in", "inch": "in", "inches": "in"}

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
EXTRA_ROLES = (
    *("weight", "month", "length_unit", "aged", "lat", "lon"),
    *("fish", "plus_group", "raising_factor", "sampling_fraction", "maturity", "sex"),
)
# Columns of the tables of hauls, strata and the groups' catches.
DESIGN_ROLES = ("total", "catch_weight", "sample_weight", "effort", "stratum_weight", "number")
KILOGRAMS = {"g": 0.001, "kg": 1.0, "t": 1000.0, "lb": 0.45359237}
_WEIGHT_UNITS = {"kg": "kgs?|kilos?|kilograms?", "g": "g|gr|gm|grams?", "t": "t|mt|tonnes?", "lb": "lbs?|pounds?"}
WEIGHT_UNIT = f"(?:(?:in)?(?:{'|'.join(_WEIGHT_UNITS.values())}))?"
WEIGHT = f"(?:fish|body|whole|round|live|ind|individual)?(?:weight|wt|wgt|mass|w|vekt|vikt|poids|peso){WEIGHT_UNIT}"
MONTH = "(?:catch|sample|capture)?month|mnth|mon|månad|måned|monat|mois|mes"
_OF_HAUL = "(?:shoot|start|haul|mid|decimal|dec|dd|deg)?"
POSITION = {"lat": f"{_OF_HAUL}lat(?:itude)?{_OF_HAUL}", "lon": f"{_OF_HAUL}(?:lon|long|lng|longitude){_OF_HAUL}"}
# What is recorded of a fish that plays no part in its key, with the usual names of those columns.
TRAITS = {
    "maturity": "(?:gonad|individual)?(?:mat|mature|maturity|maturation)(?:stage|status|code|state)?|gonadstage",
    "sex": ".*sex(?:code|cd|id)?|sex[eo]|gender|kj?[oöø]nn?|geschlecht",
}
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
SEXES = {"m", "f", "u", "i", "j", "male", "female", "unknown", "unsexed", "juvenile"}
DATRAS_MARKS = ("recordtype", "recordheader")

_WORDS = {
    "count": "catch catches caught count counts n no nos nr num number numbers freq frequency abundance abund qty "
    "quantity total raised cpue tally individuals inds fish prop proportion percent pct antal antall anzahl aantal "
    "nombre effectif numero cantidad stk",
    "year": "year years yr yy yyyy jaar jahr ano año anno année annee år årtal vuosi rok",
    "date": "date dates time datetime timestamp datum dato fecha",
    # Another year than that of capture.
    "other year": "birth born class cohort brood hatch hatched spawn stocked stocking release released tagged read "
    "reading entered entry calculation updated modified created processed built yearclass",
    "age": "age ages alder ålder alter edad leeftijd rings annuli consensus",
    "reader": "reader readers reading read ager",
    "length": "length lengths len lngt lgth tl fl sl size",
    "kind": "type code method kind measure measurement",
    "unit": "unit units uom",
    "spread": "sd se std stdev stddev stderr cv var variance mean avg average",
    "identity": "id ids index idx serial tag row rowid rownames record specimen otolith barcode key unnamed",
    # Haul numbers start again with each of these.
    "vessel": "vessel ship boat platform cruise survey country nation leg voyage trip",
    "occasion": "month quarter qtr season week day station stn st site area region zone lake river locality location "
    "port gear fleet metier pass",
    # These differ between the fish of one haul.
    "fish trait": "sex gender maturity mat stage weight wt wgt mass kg g gonad liver stomach width girth category cat "
    "fate partition species spp sample subsample net panel mesh quality comment comments notes remarks structure",
    "other": "haul tow set stratum rect rectangle depth lat latitude lon long longitude temp temperature salinity "
    "hour hours effort duration nights distance speed",
}
_HINTS = {
    word: {kind for kind, words in _WORDS.items() if word in words.split()}
    for word in " ".join(_WORDS.values()).split()
}

_NUMBER = r"\d+(?:[.,]\d+)?"
# R turns each sign in a heading into a dot, and puts X before a digit.
_NUMBERED = re.compile(
    rf"(?P<prefix>[^\W\d_]*?)[ _]?(?:(?P<sign>[<>]=?|under|over|(?<=x)\.\.?) ?|[.-])?(?P<value>{_NUMBER})"
    rf"(?: ?[-\u2013] ?(?P<end>{_NUMBER}))?[ _]?(?P<plus>\+|plus|\.|(?:and|or|&) ?(?:over|older|more|up|above))?"
    r"[ _-]?\(?(?P<unit>mm|cm|in|y|yrs?|years?|gr|grp|group)?\)?(?P<late_plus>\+)?"
)
_PREFIXES = {"", "x", "a", "age", "y", "yr", "year", "l", "len", "length", "mm", "cm"}
_YEAR = r"((?:1[89]|2[01])\d\d)"
_PART = r"(?:\d\d?|q[1-4]|(?:jan|feb|ma[ry]|apr|ju[nl]|aug|sep|oct|nov|dec|spring|summer|autumn|fall|winter)[a-z]*)"
_DATE = re.compile(rf"x?(?:(?:{_PART}[-/._, ]*){{1,2}}{_YEAR}|{_YEAR}(?:[-/._ ]*{_PART}){{1,2}})(?:[ t]\d\d?:.*)?")
_UP_TO_NINE = ("", "i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix")
ROMAN = {"x" * (value // 10) + _UP_TO_NINE[value % 10]: value for value in range(1, 30)}
YOUNG_OF_YEAR = "(?:age)?(?:yoy|youngof(?:the)?year|fry)"
_PLUS_GROUP = "x?(?:age)?(?:gp|grp|group|plus|plus(?:gp|gr|grp|group)|older)"
UNIT_WORDS |= {f"{size}imet{end}": f"{size[0]}m" for size in ("mill", "cent") for end in ("re", "res", "er", "ers")}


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


@lru_cache(maxsize=4096)
def hints(name: str) -> frozenset[str]:
    """The kinds of column that a heading's words suggest.

    >>> sorted(hints("SamplingYear")), sorted(hints("catch_no"))
    (['year'], ['count'])
    """
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", unicodedata.normalize("NFKC", name))
    words = [*re.findall(r"[^\W\d_]+", spaced.casefold()), plain(name)]
    found = {kind for word in words for kind in _HINTS.get(word, ())}
    found |= {kind for kind in ("year", "date") if kind in plain(name)}
    # The number at length is a number, whatever it is at.
    for word in {"at", "per"} & {*words}:
        if "count" in hints(" ".join(words[: words.index(word)])):
            return frozenset({"count"})
    role = getattr(meaning(name), "role", "")
    return frozenset(found if "date" in found else found | {role} & _WORDS.keys())


@dataclass(frozen=True)
class Numbered:
    """A column of a wide table, such as ``A3``, ``10+``, ``20-24``, ``<20`` or ``F1992``.

    `end` is that of a range. Several columns that are dates may share a year.
    """

    prefix: str
    value: float
    is_open: bool = False
    unit: str | None = None
    end: float | None = None
    sign: str = ""
    is_date: bool = False

    @property
    def is_year(self) -> bool:
        return 1800 <= self.value <= 2200


def numbered_columns(names: list[str]) -> dict[int, Numbered]:
    """By position, the largest family of columns that are named by numbers alike.

    >>> [(head.value, head.is_open) for head in numbered_columns(["length", "YOY", "1", "2*", "+gp"]).values()]
    [(0.0, False), (1.0, False), (2.0, False), (3.0, True)]
    """
    texts = [_tidied(name) for name in names]
    if {"ii", "iii"} <= {text.removeprefix("age").strip(" _+") for text in texts}:
        texts = [re.sub(r"\b[ivx]+\b", lambda found: str(ROMAN.get(found[0], found[0])), text) for text in texts]
    families: dict[str, dict[int, Numbered]] = {}
    for position, text in enumerate(texts):
        if head := _numbered(text):
            families.setdefault(head.prefix, {})[position] = head
    family = max(families.values(), key=len, default={})
    dates = {
        at: Numbered("", float(found[1] or found[2]), is_date=True)
        for at, text in enumerate(texts)
        if (found := _DATE.fullmatch(text)) and at not in family
    }
    if all(head.is_year for head in family.values()):
        # 2021-05 and 2021.2 are parts of a year here, and not a range or a fraction.
        for at, head in family.items():
            if _DATE.fullmatch(texts[at]):
                dates[at] = Numbered(head.prefix, head.value // 1, is_date=True)
        return dict(sorted((family | dates).items()))
    return _with_ends(family, texts)


@lru_cache(maxsize=4096)
def _tidied(name: str) -> str:
    """Without case, or the mark of a footnote."""
    text = unicodedata.normalize("NFKC", re.sub("[¹²³\u2070-\u2079]+$", "", name)).strip().casefold()
    text = re.sub(r"\s*[*†‡#]+$", "", text.replace("≥", ">=").replace("≤", "<=").replace("=>", ">="))
    return re.sub(rf"^{_YEAR} ?(?:[a-p]|\(\D*\))$", r"\1", text)


@lru_cache(maxsize=4096)
def _numbered(text: str) -> Numbered | None:
    found = _NUMBERED.fullmatch(text)
    if found is None:
        return None
    head = Numbered(
        found["prefix"],
        float(found["value"].replace(",", ".")),
        bool(found["plus"] or found["late_plus"]),
        UNIT_WORDS.get(found["unit"]) or UNIT_WORDS.get(found["prefix"]),
        float(found["end"].replace(",", ".")) if found["end"] else None,
        {"under": "<", "over": ">"}.get(found["sign"], found["sign"] or ""),
    )
    return head if head.prefix in _PREFIXES or head.is_year else None


def _with_ends(family: dict[int, Numbered], texts: list[str]) -> dict[int, Numbered]:
    """The first and last columns may gather what lies beyond, and take their values from the others."""
    inner = {at: head for at, head in family.items() if not head.sign}
    if not inner:
        return {}
    values, (first, *_, last) = [head.value for head in inner.values()], [*inner] * 2
    like, signed = replace(inner[last], is_open=False, end=None), {}
    for at, is_last in ((first - 1, False), (last + 1, True)):
        text = texts[at] if 0 <= at < len(texts) else ""
        head = _numbered(text)
        if head and head.prefix in (like.prefix, "") and (head.sign or head.is_open):
            sign = (">=" if is_last else "<") if "." in head.sign else head.sign or ">="
            signed[at] = replace(like, value=end_value(sign, head.value, values), is_open=">" in sign)
        elif re.fullmatch(YOUNG_OF_YEAR, plain(text)):
            signed[at] = replace(like, value=0.0)
        elif is_last and (text == "+" or (re.fullmatch(_PLUS_GROUP, plain(text)) and text != "group")):
            signed[at] = replace(like, value=max(values) + 1, is_open=True)
    return dict(sorted((inner | signed).items()))


def end_value(sign: str, bound: float, others: Any) -> float:
    """The lower limit of a class such as ``<20`` or ``>4``, beside the lower limits of the `others`.

    >>> end_value("<", 20, [20, 25, 30]), end_value(">", 4, [2, 3, 4]), end_value(">", 4, [1, 2, 3])
    (15.0, 5.0, 4.0)
    """
    values = np.unique(others)
    step = float(np.median(np.diff(values))) if len(values) > 1 else 1.0
    if "<" in sign:
        return float(max(min(values[values >= bound], default=bound + step) - step, 0))
    after = max(values[values <= bound], default=-np.inf) + step
    return float(max(after, bound) if sign == ">" else bound)
