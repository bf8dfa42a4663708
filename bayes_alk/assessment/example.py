"""Two simulated stocks that mix, and every kind of data on them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit

from bayes_alk.arrays import Floats, shares
from bayes_alk.assessment.areas import MID_YEAR, Area
from bayes_alk.assessment.data import AssessmentData, Sources
from bayes_alk.assessment.surveys import Index, Tags
from bayes_alk.data.bins import parse_bins
from bayes_alk.data.length_weight import LengthWeight
from bayes_alk.data.reading.read import read_samples
from bayes_alk.data.samples import Samples
from bayes_alk.stats.growth import GrowthCurve, binned_normal
from bayes_alk.studies.population import age_by_bin
from bayes_alk.studies.simulation import long_table

AREAS, YEARS, AGES, BINS = ["west", "east"], np.arange(2005, 2021), np.arange(1, 8), "24:104:4"
CURVE, RELATION, LENGTH_CV = GrowthCurve(110, 0.2, -0.3), LengthWeight(1e-5, 3, "kg", "cm"), 0.09
MATURITY, SPAWNING_TIME, PLUS_AGE = [0, 0, 0.3, 0.8, 1, 1, 1], 0.4, 8.5
WEIGHT = RELATION.weight(CURVE.length(np.append(AGES[:-1], PLUS_AGE) + MID_YEAR))
NATURAL_MORTALITY, MEAN_RECRUITS, RECRUITMENT_SD = 0.2, np.array([[4e5], [1e6]]), 0.5
EMIGRATION, RETURN_RATE = np.array([[0.12], [0.05]]), np.array([[0.5], [0.3]])
# The age at which half the fish are selected, by area: before this year, and from it on.
NEW_GEAR, SELECTED_AT = 2013, np.array([[2.0, 3.0], [1.8, 2.4]])
TAGS_A_RELEASE, TAGGED_YEARS, TAGGED_AGES = 400, YEARS[:-2:2], (2, 4)
TAG_MORTALITY, TAG_SHEDDING, TAG_REPORTING = 0.1, 0.1, np.array([0.7, 0.5])
MEASURED, AGED_PER_BIN = 500, 4
GAP_YEARS = {"west": (2007, 2008, 2012, 2013, 2014, 2019, 2020), "east": (2005, 2006, 2010, 2015, 2016, 2017, 2020)}
CATCH_CV, INDEX_CV, WEIGHT_CV, SURVEY_TIME = 0.05, 0.2, 0.05, 0.5
SURVEY_SELECTIVITY = [0.6, 1, 1, 1, 1, 1, 1]
LONGLINE_SELECTIVITY = np.array([0, 0, 0.2, 0.6, 1, 0.8, 0.6])
CATCHABILITY = {"survey": 1e-4, "longline": 2e-3}


@dataclass(frozen=True, eq=False)
class TwoAreaSimulation:
    """The result of `simulate_two_areas`.

    Parameters
    ----------
    tables
        The files that a user would have, by name.
    truth
        The true values, with the names and dims of an assessment's posterior.
    """

    tables: dict[str, pd.DataFrame]
    truth: xr.Dataset

    @property
    def samples(self) -> dict[str, Samples]:
        """The aged and measured fish of each area's catch."""
        files = {area: (self.tables[f"{area}_ages"], self.tables[f"{area}_lengths"]) for area in AREAS}
        return {area: read_samples(*pair, bins=BINS, ages=(AGES[0], AGES[-1])) for area, pair in files.items()}

    @property
    def areas(self) -> list[Area]:
        """With the true compositions, for `data` to replace."""
        biology: dict[str, Any] = {"maturity": MATURITY, "spawning_time": SPAWNING_TIME, "growth": CURVE}
        return [
            Area(
                area,
                self.tables[f"{area}_catch"],
                self.truth["catch_at_age"].sel(area=area).to_pandas(),
                length_weight=RELATION,
                plus_weight=self.tables[f"{area}_plus_weight"],
                **biology,
            )
            for area in AREAS
        ]

    @property
    def indices(self) -> list[Index]:
        """Each area's survey and longline index."""
        tables, indices = self.tables, []
        for area in AREAS:
            survey, longline = f"{area}_survey", f"{area}_longline"
            indices += [
                Index(survey, tables[survey], area, timing=SURVEY_TIME, selectivity=SURVEY_SELECTIVITY),
                Index(
                    longline,
                    tables[longline],
                    area,
                    units="biomass",
                    partial_catch=tables[f"{longline}_catch"],
                    pooled=True,
                ),
            ]
        return indices

    @property
    def tags(self) -> Tags:
        """The releases and recaptures."""
        return Tags(self.tables["releases"], self.tables["recaptures"])

    def data(self, compositions: Mapping[str, Any] | None = None, **options: Any) -> AssessmentData:
        """Gather all the data for `assess`.

        Parameters
        ----------
        compositions
            Each area's age composition, such as a `Fit`, by the area's name.
        **options
            Further fields of each `Area`.

        Returns
        -------
        AssessmentData
        """
        sources = Sources([replace(area, **options) for area in self.areas], self.indices, self.tags)
        return sources.with_compositions(compositions or {}).read()


def simulate_two_areas(*, seed: Any = None, errors: bool = True) -> TwoAreaSimulation:
    """Simulate sixteen years of a western and an eastern stock.

    The dynamics share no code with the assessment model's, so a fit that recovers them is a check on both.

    Parameters
    ----------
    seed
        Makes the random numbers repeatable.
    errors
        If false, all the data but the fish samples are exact.

    Returns
    -------
    TwoAreaSimulation
    """
    rng = np.random.default_rng(seed)
    fishing, selectivity = _fishing(rng)
    mortality = NATURAL_MORTALITY + fishing
    recruits = MEAN_RECRUITS * rng.lognormal(0, RECRUITMENT_SD, (2, len(YEARS)))
    numbers = _history(recruits, mortality, rng)
    mean_present = numbers.sum(0) * -np.expm1(-mortality) / mortality
    catch = fishing * mean_present
    spawners = numbers * np.exp(-SPAWNING_TIME * mortality) @ (WEIGHT * MATURITY) / 1000

    def series(column: str, values: Floats, cv: float) -> pd.DataFrame:
        noise = rng.lognormal(0, np.sqrt(np.log1p(cv**2)) * errors, len(YEARS))
        return pd.DataFrame({"year": YEARS, column: values * noise, "cv": cv})

    tables = dict(zip(("releases", "recaptures"), _tags(numbers, fishing, rng if errors else None), strict=True))
    for at, area in enumerate(AREAS):
        surveyed = numbers[:, at].sum(0) * np.exp(-SURVEY_TIME * mortality[at]) @ SURVEY_SELECTIVITY
        hooked = LONGLINE_SELECTIVITY * mean_present[at]
        own = {
            "catch": series("weight_t", catch[at] @ WEIGHT / 1000, CATCH_CV),
            "survey": series("value", CATCHABILITY["survey"] * surveyed, INDEX_CV),
            "longline": series("value", CATCHABILITY["longline"] * hooked @ WEIGHT / 1000, INDEX_CV),
            "longline_catch": pd.DataFrame(0.02 * hooked, pd.Index(YEARS, name="year"), AGES).reset_index(),
            "plus_weight": series("weight_kg", WEIGHT[-1], WEIGHT_CV),
            **_fish_samples(catch[at], GAP_YEARS[area], rng),
        }
        tables |= {f"{area}_{name}": table for name, table in own.items()}
    truth = {
        "numbers": (("stock", "area", "year", "age"), numbers),
        "recruitment": (("stock", "year"), recruits),
        "fishing_mortality": (("area", "year", "age"), fishing),
        "apical_f": (("area", "year"), fishing.max(-1)),
        "selectivity": (("area", "block", "age"), selectivity),
        "catch_at_age": (("area", "year", "age"), catch),
        "spawning_biomass": (("stock", "year"), spawners.sum(1)),
        "area_spawning_biomass": (("area", "year"), spawners.sum(0)),
        "emigration": (("stock", "age"), EMIGRATION.repeat(len(AGES), 1)),
        "return_rate": (("stock", "age"), RETURN_RATE.repeat(len(AGES), 1)),
    }
    coords = {"stock": AREAS, "area": AREAS, "year": YEARS, "age": AGES, "block": [YEARS[0], NEW_GEAR]}
    return TwoAreaSimulation(tables, xr.Dataset(truth, coords))


def _fishing(rng: np.random.Generator) -> tuple[Floats, Floats]:
    """F by (area, year, age), which rises and falls again in the west and creeps up in the east; and selectivity."""
    time = np.linspace(0, 1, len(YEARS))
    apical = np.array([0.2 + 0.3 * np.sin(np.pi * time) ** 2, 0.2 + 0.2 * time]) * rng.lognormal(
        0, 0.15, (2, len(YEARS))
    )
    selectivity = expit(2 * (np.minimum(AGES, AGES[-2]) - SELECTED_AT[..., None]))
    selectivity /= selectivity.max(-1, keepdims=True)
    return apical[..., None] * selectivity[:, (YEARS >= NEW_GEAR).astype(int)], selectivity


def _next_year(home: Floats, away: Floats, survival: Floats) -> tuple[Floats, Floats]:
    """Eqs. 1-2 by (stock, age): the residents and visitors who start the next year, one age older."""
    abroad = away * survival[::-1]
    survivors = np.array([home * survival + RETURN_RATE * abroad, (1 - RETURN_RATE) * abroad])
    residents, visitors = survivors @ np.eye(len(AGES))[np.minimum(np.arange(len(AGES)) + 1, len(AGES) - 1)]
    return residents, visitors


def _emigrate(residents: Floats, visitors: Floats) -> tuple[Floats, Floats]:
    return (1 - EMIGRATION) * residents, visitors + EMIGRATION * residents


def _history(recruits: Floats, mortality: Floats, rng: np.random.Generator) -> Floats:
    """Fish by (stock, area, year, age), after a century like the first year."""
    residents, visitors = np.zeros((2, 2, len(AGES)))
    for _ in range(100):
        residents[:, :1] = MEAN_RECRUITS
        residents, visitors = _next_year(*_emigrate(residents, visitors), np.exp(-mortality[:, 0]))
    residents, visitors = np.array([residents, visitors]) * rng.lognormal(0, RECRUITMENT_SD, residents.shape)
    numbers = np.empty((2, *mortality.shape))
    for year in range(len(YEARS)):
        residents[:, 0] = recruits[:, year]
        home, away = _emigrate(residents, visitors)
        numbers[:, :, year] = [[home[0], away[0]], [away[1], home[1]]]
        residents, visitors = _next_year(home, away, np.exp(-mortality[:, year]))
    return numbers


def _tags(numbers: Floats, fishing: Floats, rng: np.random.Generator | None) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Releases and recaptures. Without `rng`, the recaptures are their expected numbers."""
    releases = pd.MultiIndex.from_product([AREAS, TAGGED_YEARS, TAGGED_AGES], names=["area", "year", "age"])
    mortality, recaptures = NATURAL_MORTALITY + fishing + TAG_SHEDDING, []
    for area, start, age in releases:
        at, chances = AREAS.index(area), np.zeros((2, len(YEARS)))
        tagged = (1 - TAG_MORTALITY) * shares(numbers[:, at, start - YEARS[0]], 0) * (age == AGES)
        home, away = tagged * np.eye(2)[at, :, None], tagged * np.eye(2)[1 - at, :, None]
        for year in range(start - YEARS[0], len(YEARS)):
            caught = (home + away[::-1]) * fishing[:, year] / mortality[:, year] * -np.expm1(-mortality[:, year])
            chances[:, year] = TAG_REPORTING * caught.sum(1)
            home, away = _emigrate(*_next_year(home, away, np.exp(-mortality[:, year])))
        counts: Any = TAGS_A_RELEASE * chances
        if rng is not None:
            counts = rng.multinomial(TAGS_A_RELEASE, np.append(chances, 0))[:-1].reshape(chances.shape)
        cells = zip(*np.nonzero(counts), strict=True)
        recaptures += [(area, start, age, AREAS[place], YEARS[year], counts[place, year]) for place, year in cells]
    columns = ["release_area", "release_year", "release_age", "area", "year", "number"]
    return releases.to_frame(index=False).assign(number=TAGS_A_RELEASE), pd.DataFrame(recaptures, columns=columns)


def _fish_samples(catch: Floats, gaps: tuple[int, ...], rng: np.random.Generator) -> dict[str, pd.DataFrame]:
    edges, mean = parse_bins(BINS), CURVE.length(np.append(AGES[:-1], PLUS_AGE) + MID_YEAR)
    joint = catch[..., None] * binned_normal(mean, LENGTH_CV * mean, edges)
    measured = rng.multinomial(MEASURED, shares(joint.reshape(len(YEARS), -1))).reshape(joint.shape)
    bins, middles = np.arange(len(edges) - 1), {"length": (edges[:-1] + edges[1:]) / 2}
    aged = [
        age_by_bin(fish, bins, AGED_PER_BIN * (year not in gaps), rng)
        for year, fish in zip(YEARS, measured, strict=True)
    ]
    return {
        "ages": long_table(np.array(aged)[:, None], YEARS, {"age": AGES, **middles}),
        "lengths": long_table(measured.sum(1)[:, None], YEARS, middles),
    }
