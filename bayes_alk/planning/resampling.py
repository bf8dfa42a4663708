"""Precision against the number of hauls and of otoliths a bin, by resampling a survey (Aanes and Volstad 2015)."""

import warnings
from collections.abc import Iterable
from numbers import Integral

import numpy as np
import pandas as pd

from bayes_alk.arrays import Integers, ratio
from bayes_alk.classical.bootstrap import redraw_fish
from bayes_alk.classical.forward import composition_of
from bayes_alk.classical.survey import Survey
from bayes_alk.data.samples.samples import Samples
from bayes_alk.errors import FitWarning, InputError
from bayes_alk.planning.design import MAIN_AGE

SHARES_OF_HAULS = (0.25, 0.5, 0.75, 1, 1.5, 2)
PER_BIN = (1, 2, 3, 5, 10)
FEWEST_HAULS = 10
MOST = 20_000


def resample_survey(
    samples: Samples,
    *,
    year: int | None = None,
    hauls: Iterable[int] | None = None,
    per_bin: Iterable[int] | None = None,
    replicates: int = 500,
    seed: int | None = None,
) -> pd.DataFrame:
    """What the weighted key would achieve with other numbers of `hauls`, and of otoliths `per_bin` in each haul.

    Hauls are drawn with replacement, and shared among the strata as they were. Otoliths are drawn from those read, so
    a bin never gives more than it had. The `year` is by default the last with ages.

    Returns
    -------
    ``hauls, per_bin, otoliths, age, proportion, cv``, where ``otoliths`` is the mean number read in such a survey.
    """
    survey = _survey(samples, year)
    rng, estimator, stratum = np.random.default_rng(seed), survey.estimator(), survey.hauls.stratum
    most = int(np.ceil(survey.aged_by_bin.max()))
    numbers = _whole("hauls", hauls, [max(round(share * len(stratum)), 2) for share in SHARES_OF_HAULS])
    limits = _whole("per_bin", per_bin, [limit for limit in PER_BIN if limit <= most])
    _whole("replicates", [replicates], [], least=50)
    if limits[-1] > most:
        warnings.warn(
            f"No haul had more than {most} aged fish in a bin, so the gain from reading more cannot be seen.",
            FitWarning,
            stacklevel=2,
        )
    whole, had, tables = composition_of(*estimator.estimate()), np.bincount(stratum), []
    for number in numbers:
        share = _apportion(number, had)
        times = np.zeros((replicates, len(stratum)), dtype=np.int64)
        for name, (size, new) in enumerate(zip(had, share, strict=True)):
            times[:, stratum == name] = rng.multinomial(new, np.full(size, 1 / size), replicates)
        picks = times * (had / share)[stratum]
        for limit in limits:
            draws = composition_of(*estimator.estimate(picks, redraw_fish(estimator, picks, times, rng, limit)))
            otoliths = np.minimum(survey.aged_by_bin, limit).sum(1) @ (share / had)[stratum]
            cv = np.where(whole > 0, ratio(draws[draws.any(1)].std(0, ddof=1), whole), np.nan)
            design = {"hauls": share.sum(), "per_bin": limit, "otoliths": round(otoliths)}
            tables.append(pd.DataFrame(design | {"age": samples.ages, "proportion": whole, "cv": cv}))
    return pd.concat(tables).drop_duplicates(["hauls", "per_bin", "age"]).reset_index(drop=True)


def mean_cv(resampled: pd.DataFrame) -> tuple[pd.DataFrame, list[int]]:
    """Each design's mean CV over the main ages, and those ages."""
    main = resampled[resampled["proportion"] >= min(MAIN_AGE, resampled["proportion"].max())]
    means = main.groupby(["hauls", "per_bin", "otoliths"], as_index=False)["cv"].mean()
    return means, main["age"].unique().tolist()


def _survey(samples: Samples, year: int | None) -> Survey:
    with_ages = np.setdiff1d(samples.years, samples.gap_years)
    if not len(with_ages) or (year is not None and year not in with_ages):
        raise InputError(f"Resampling needs aged fish, and there are none{'' if year is None else f' in {year}'}.")
    year = with_ages[-1] if year is None else year
    survey = Survey.of(samples, year)
    if survey is None or not survey.is_linked or survey.has_ages.sum() < FEWEST_HAULS:
        raise InputError(
            f"Resampling needs {FEWEST_HAULS} or more hauls with both lengths and ages, and "
            f"{samples.name_years([year])} lacks them. Both tables need a haul column with the same names."
        )
    return survey


def _whole(name: str, given: Iterable[int] | None, default: list[int], least: int = 1) -> list[int]:
    values = default if given is None else [given] if isinstance(given, Integral) else list(given)
    if not values or not all(isinstance(value, Integral) and least <= int(value) <= MOST for value in values):
        raise InputError(f"{name} takes whole numbers from {least} to {MOST:,}, not {given!r}.")
    return sorted({int(value) for value in values})


def _apportion(number: int, had: Integers) -> Integers:
    """Hauls for each stratum in proportion to what it `had`, by largest remainders, and at least one."""
    exact = number * had / had.sum()
    share = np.floor(exact).astype(np.int64)
    share[np.argsort(share - exact, kind="stable")[: number - share.sum()]] += 1
    return np.maximum(share, 1)
