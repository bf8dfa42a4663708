"""Read each year's total catch, and raise each draw of a fit to it."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_alk.arrays import Integers, ratio, shares, stream
from bayes_alk.data.bins import LATEST_YEAR
from bayes_alk.data.io.profiles import Profile
from bayes_alk.data.io.records import accounts, describe_columns, describe_rows
from bayes_alk.data.io.side_table import SideTable
from bayes_alk.data.io.vocabulary import (
    CATCH_NUMBER,
    CATCH_WEIGHT,
    KILOGRAMS,
    MILLIMETRES,
    pattern_of,
    plain,
    weight_unit_in,
)
from bayes_alk.data.length_weight import LengthWeight
from bayes_alk.data.samples import Samples
from bayes_alk.errors import InputError
from bayes_alk.messages import named, warn_of
from bayes_alk.results.catch import CatchAtAge
from bayes_alk.results.derived import CELLS, sizes_at_age
from bayes_alk.results.result import DRAWS
from bayes_alk.validators import require_choice

if TYPE_CHECKING:
    from bayes_alk.results.fit import Fit

COLUMNS = {"year": pattern_of("year"), "number": CATCH_NUMBER, "weight": CATCH_WEIGHT, "cv": "cv"}
MOST_CV = 2.0
# From tonnes to kilograms is a thousandfold.
MOST_JUMP = 200
MORE_CATCH = "discard|bycatch|unallocated|unreported|recreational"
ERROR = "(?:catch|total|number|weight)?(?:se|sd|stderr|stdev|var|variance|pse|cv)(?:of)?(?:catch|total|number|weight)?"

# Grams for each cubic centimetre of length: an eel is near 0.002 and a sunfish near 0.06.
CONDITION = (0.0004, 0.15)


@dataclass(frozen=True)
class Totals:
    """`table` has ``number``, ``weight`` and ``cv``, NaN where not given, and ``year`` if the source has years."""

    table: pd.DataFrame
    weight_unit: str | None
    name: str
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def read_totals(
    source: Any, *, number: Any = None, weight: Any = None, cv: float | None = None, weight_unit: str | None = None
) -> Totals | None:
    """From a file or DataFrame, or else from a `number` or `weight`: one value, or values by year."""
    given = {name: values for name, values in (("number", number), ("weight", weight)) if values is not None}
    if source is not None and given:
        raise InputError("Give a table of totals, or number= and weight=, not both.")
    if isinstance(source, Mapping | pd.Series | Real):
        raise InputError("Say what these totals are: pass them as number= or as weight=.")
    if source is None and not given:
        if cv is not None:
            raise InputError("A CV applies to the total catch, and no totals were given (--catch FILE).")
        return None
    side = SideTable.open(_as_frame(given) if given else source, "the catch table", COLUMNS, seek_year=True)
    if "number" not in side and "weight" not in side:
        raise InputError(f"{side.name} needs a column named number or weight. It has: {side.table.listing()}.")
    table = pd.DataFrame({name: side.numbers(name) for name in ("number", "weight", "cv") if name in side})
    table = table.reindex(columns=["number", "weight", "cv"])
    if "cv" in side:
        side.refuse("cv", (table["cv"] > MOST_CV).to_numpy(), "A CV is a fraction, such as 0.1 for 10%.")
    if cv is not None and not (isinstance(cv, Real) and 0 <= cv <= MOST_CV):
        raise InputError(f"The CV is a fraction from 0 to {MOST_CV:g}, such as 0.1 for 10%, not {cv!r}.")
    table["cv"] = table["cv"].fillna(cv or 0.0)
    # Results for undated samples show the year 0, which users copy.
    if "year" in side and side.table.column(side.positions["year"]).values.tolist() != ["0"]:
        table["year"] = side.numbers("year", "year", complete=True).astype(np.int64)
        side.refuse("year", table["year"].duplicated().to_numpy(), "That year is there twice. Give one total a year.")
    elif len(table) > 1:
        raise InputError(f"{side.name} has {len(table)} rows and no year column. It has: {side.table.listing()}.")
    stated = weight_unit_in(side.heading("weight")) if "weight" in side else None
    if weight_unit is not None:
        require_choice("unit of weight", weight_unit, KILOGRAMS)
        if stated not in (None, weight_unit):
            raise InputError(f"{side.name} says that its weights are in {stated}, not {weight_unit}.")
    if given:
        return Totals(table, weight_unit or stated, side.name)
    _examine(side, table)
    rows, columns = accounts([records := side.records()])
    notes = (*describe_columns(columns), *describe_rows(rows), *records.notes)
    return Totals(table, weight_unit or stated, side.name, notes, tuple(records.warnings))


def _examine(side: SideTable, table: pd.DataFrame) -> None:
    for name in filter(side.__contains__, ("number", "weight")):
        profile, totals = Profile(side.table, side.positions[name]), np.sort(table[name][table[name] > 0])
        if profile.is_serial and profile.known.min() <= 1:
            raise InputError(
                f"Is {profile.name!r} in {side.name} the catch? Its values run 1, 2, 3. Delete or rename that column."
            )
        if len(totals) > 1 and (jump := (totals[1:] / totals[:-1]).max()) > MOST_JUMP:
            side.warn(f"some years' {profile.name!r} is over {jump:,.0f} times the others'. Does its unit change?")
    for profile in side.unused():
        if not profile.is_amount or profile.is_serial:
            continue
        if re.search(MORE_CATCH, plain(profile.name)):
            side.warn(f"the column {profile.name!r} is unused. If it is part of the catch, add it to the total.")
        elif re.fullmatch(ERROR, plain(profile.name)) and "cv" not in side:
            side.warn(f"the column {profile.name!r} is unused. Give the totals' error as a fraction, in a column cv.")


def _as_frame(given: dict[str, Any]) -> pd.DataFrame:
    if all(isinstance(values, Real) for values in given.values()):
        return pd.DataFrame(given, index=[0])
    if not all(isinstance(values, Mapping | pd.Series) for values in given.values()):
        raise InputError("Totals must be one number, or a dict or Series by year.")
    return pd.DataFrame({name: pd.Series(values) for name, values in given.items()}).rename_axis("year")


def catch_at_age(
    fit: "Fit",
    totals: Any = None,
    *,
    number: Any = None,
    weight: Any = None,
    length_weight: Any = None,
    cv: float | None = None,
    weight_unit: str | None = None,
    years: Iterable[int] | None = None,
    need_numbers: bool = True,
    group: str | None = None,
) -> CatchAtAge:
    """Numbers, mean weights and mean lengths at age, draw by draw. Without totals, the proportions stand alone.

    Parameters
    ----------
    totals
        A file or DataFrame with ``year``, and ``number`` or ``weight`` or both, and optionally ``cv``.
    number, weight
        In place of that table: a dict or Series by year, or one value.
    length_weight
        A `LengthWeight`, a pair (a, b), or a file or DataFrame of weighed fish. By default the samples' own.
    cv
        The CV of the totals, in years for which the table gives none.
    weight_unit
        The unit of the total weights, if their column's name does not say: g, kg, t or lb.
    years
        Keep only these years. For samples without years, the one year that they are from.
    need_numbers
        If false, total weights that cannot be turned into numbers are carried along with the proportions.
    group
        For a grouped fit, keep this group's part. The totals are still those of all the groups.
    """
    samples, notes, cautions = fit.samples, list[str](), list[str]()
    known = read_totals(totals, number=number, weight=weight, cv=cv, weight_unit=weight_unit)
    relation = _relation(length_weight, samples, cautions) if fit.outputs.has_key else None
    in_weight = known is not None and (known.table["number"].isna() & known.table["weight"].notna()).any()
    if length_weight is not None or (in_weight and need_numbers):
        fit.outputs.require_key()
    # The last number keeps each stream apart from the others and from the fit's own.
    data, stated = (samples.aged, samples.measured), [] if known is None else [known.table[["number", "weight"]]]
    rng, of_weights = stream(fit.settings.seed, *data, *stated, 0), stream(fit.settings.seed, *data, 1)
    kept, labels = _years(samples, known, years)
    seed = None if fit.is_point_estimate else int(of_weights.integers(2**63))
    draws = sizes_at_age(fit.posterior, fit.outputs, relation, seed).isel(year=kept).assign_coords(year=labels)
    given = _for_years(known, draws)
    unit = None if relation is None else relation.weight_unit
    if known is not None:
        notes += known.notes
        cautions += known.warnings
        unit = _settle_unit(known, relation, cautions)
        factor = KILOGRAMS[known.weight_unit] if known.weight_unit and unit == "kg" else 1
        draws = _raised(draws, given.loc[labels], factor, rng, cautions, need_numbers=need_numbers)
        if unsampled := [year for year in given.index if year not in labels and labels[0] < year < labels[-1]]:
            cautions.append(f"There is a catch and no sample in {named('year', unsampled)}, so no catch at age.")
    if relation is not None:
        notes.append(f"Mean weights are from {relation}.")
    warn_of(cautions)
    catch = CatchAtAge(draws, fit, given, unit, known.weight_unit if known else None, tuple(notes), tuple(cautions))
    return catch if group is None else catch.of_group(group)


def _relation(given: Any, samples: Samples, cautions: list[str]) -> LengthWeight | None:
    """The relation for the samples' unit of length, and in kilograms if its own unit is known."""
    group = samples.columns["column"][samples.columns["role"] == "group"].unique().tolist()
    relation = samples.length_weight if given is None else LengthWeight.stated(given) or LengthWeight.read(given, group)
    if relation is None:
        return None
    if samples.unit and relation.length_unit and samples.unit != relation.length_unit:
        factor = MILLIMETRES[samples.unit] / MILLIMETRES[relation.length_unit]
        relation = replace(
            relation,
            a=relation.a * factor**relation.b,
            length_unit=samples.unit,
            log_length_mean=relation.log_length_mean - np.log(factor),
            offset=relation.offset / factor,
        )
    usual = float(shares(samples.length_sample.sum(0)) @ samples.bin_lengths)
    if relation.fish and abs(np.log(usual) - relation.log_length_mean) > np.log(5):
        raise InputError(
            f"The weighed fish are about {np.exp(relation.log_length_mean):.3g} long and the samples {usual:.3g}, "
            "so their units seem to differ. State both, as in a column named length_cm."
        )
    length_unit = samples.unit or relation.length_unit
    if relation.weight_unit and length_unit:
        grams = float(relation.weight(usual)) * KILOGRAMS[relation.weight_unit] * 1000
        if not CONDITION[0] < grams / (usual * MILLIMETRES[length_unit] / 10) ** 3 < CONDITION[1]:
            cautions.append(
                f"By {relation}, a fish of {usual:.3g} {length_unit} weighs {grams:.3g} g. Check the units."
            )
    return relation.in_kilograms()


def _years(samples: Samples, totals: Totals | None, years: Iterable[int] | None) -> tuple[Integers, Integers]:
    """The positions of the years to keep, and their labels."""
    wanted = None if years is None else np.ravel(years if np.isscalar(years) else list(years))
    if wanted is not None and not (wanted.dtype.kind in "iu" and ((wanted > 0) & (wanted <= LATEST_YEAR)).all()):
        raise InputError(f"The years must be whole numbers such as 2015, not {years!r}.")
    if samples.has_years:
        kept = np.flatnonzero(np.isin(samples.years, samples.years if wanted is None else wanted))
        if not len(kept):
            raise InputError(f"The fit has none of those years. It has {named('year', samples.years)}.")
        return kept, samples.years[kept]
    if wanted is None:
        wanted = totals.table["year"].to_numpy() if totals and "year" in totals.table else samples.years
    if len(wanted) != 1:
        raise InputError("The samples have no years. Say which one year they are from, with --years.")
    return np.array([0]), wanted


def _for_years(totals: Totals | None, draws: xr.Dataset) -> pd.DataFrame:
    """The totals by year, with a row for every year of the draws."""
    years = draws["year"].to_numpy()
    if totals is None:
        return pd.DataFrame(np.nan, pd.Index(years, name="year"), ["number", "weight", "cv"])
    if "year" not in totals.table and len(years) > 1:
        raise InputError(f"The fit has {len(years)} years, so {totals.name} needs a year column.")
    table = totals.table.assign(year=totals.table.get("year", years[0])).set_index("year")
    table = table.reindex(table.index.union(years)).rename_axis("year")
    estimated = draws["proportion"].notnull().all([*DRAWS, "age"]).to_numpy()
    lacking = table.loc[years, ["number", "weight"]].isna().all(axis="columns").to_numpy() & estimated
    if lacking.any():
        raise InputError(
            f"{totals.name} has no total for {named('year', years[lacking])}. Add it, or choose years with --years."
        )
    return table


def _settle_unit(totals: Totals, relation: LengthWeight | None, cautions: list[str]) -> str | None:
    if relation is None or totals.table["weight"].isna().all():
        return totals.weight_unit if relation is None else relation.weight_unit
    if totals.weight_unit and relation.weight_unit:
        return "kg"
    if totals.weight_unit or relation.weight_unit:
        raise InputError(
            f"The catch is in {totals.weight_unit}, and the length-weight relation has no unit. Give one, such as "
            f"--length-weight {relation.a:.4g},{relation.b:.4g},kg."
            if totals.weight_unit
            else f"Which unit are the weights of {totals.name} in? Say with --weight-unit g, kg, t or lb."
        )
    cautions.append(
        "Neither the catch nor the length-weight relation states a unit of weight, so they are taken to share one. If "
        "one is in tonnes and the other in kg or g, the numbers are wrong by a factor of a thousand or more."
    )
    return None


def _raised(
    draws: xr.Dataset,
    totals: pd.DataFrame,
    to_unit: float,
    rng: np.random.Generator,
    cautions: list[str],
    *,
    need_numbers: bool,
) -> xr.Dataset:
    proportion, by_year = draws["proportion"].to_numpy(), (*DRAWS, "year")
    sd = np.sqrt(np.log1p(totals["cv"].fillna(0).to_numpy() ** 2)) * (draws.sizes["chain"] * draws.sizes["draw"] > 1)
    error = np.exp(rng.normal(-(sd**2) / 2, sd, proportion.shape[:3]))
    number, landed = totals["number"].to_numpy() * error, totals["weight"].to_numpy() * to_unit * error
    if "mean_weight" not in draws:
        if (weight_only := totals["number"].isna() & totals["weight"].notna()).any():
            if not need_numbers:
                return draws
            raise InputError(
                f"The catch of {named('year', totals.index[weight_only])} is in weight, and turning that into numbers "
                "takes a length-weight relation: --length-weight A,B or a file of weighed fish."
            )
        return draws.assign(number=(CELLS, proportion * number[..., None]), total_number=(by_year, number))

    mean_weight = draws["mean_weight"].to_numpy()
    per_fish = (proportion * np.nan_to_num(mean_weight)).sum(-1)
    # Where both totals are given, the weights at age are what must give way.
    correction = np.where((number > 0) & (landed > 0), ratio(landed, number * per_fish), 1)
    usual = np.median(correction, axis=(0, 1))
    if (off := np.abs(np.log(usual)) > 0.1).any():
        cautions.append(
            f"In {named('year', totals.index[off])} the landed weight is {usual[off].min():.3g} to "
            f"{usual[off].max():.3g} times what the numbers and lengths imply. The mean weights are scaled to match."
        )
    number = np.where(np.isnan(number), landed / per_fish, number)
    if "group_mean_weight" in draws:
        draws = draws.assign(group_mean_weight=draws["group_mean_weight"] * xr.DataArray(correction, dims=by_year))
    return draws.assign(
        number=(CELLS, proportion * number[..., None]),
        mean_weight=(CELLS, mean_weight * correction[..., None]),
        total_number=(by_year, number),
        total_weight=(by_year, number * per_fish * correction),
    )
