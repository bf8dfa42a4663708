"""What the words in a heading hint at. A hint alone gives a column no role: its values must agree."""

import re
import unicodedata
from functools import lru_cache

from bayes_alk.data.vocabulary.names import meaning, plain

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
