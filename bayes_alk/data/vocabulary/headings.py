"""The headings of a wide table: ages, lengths, years or dates, as people write them."""

import re
import unicodedata
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from bayes_alk.data.vocabulary.names import UNIT_WORDS, plain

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
