"""Raise each draw of a fit to the catch."""

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_alk.arrays import Flags, Floats, Integers, ratio, shares, stream, sum_by
from bayes_alk.data.bins import LATEST_YEAR
from bayes_alk.data.cells import allot
from bayes_alk.data.io.vocabulary import KILOGRAMS, MILLIMETRES
from bayes_alk.data.length_weight import USUAL_EXPONENT, LengthWeight
from bayes_alk.data.parts import Landings
from bayes_alk.data.reading.design_tables import dated
from bayes_alk.data.samples import Samples
from bayes_alk.errors import InputError
from bayes_alk.messages import listed, named, warn_of
from bayes_alk.models.groups import landings_or_years
from bayes_alk.models.outputs import cell_draws, positions_among
from bayes_alk.results.catch import CatchAtAge
from bayes_alk.results.derived import CELLS, by_year, sizes_at_age
from bayes_alk.results.margins import with_landed
from bayes_alk.results.result import DRAWS
from bayes_alk.results.totals import Totals, read_catch

if TYPE_CHECKING:
    from bayes_alk.results.fit import Fit

# Grams for each cubic centimetre of length: an eel is near 0.002 and a sunfish near 0.06.
CONDITION = (0.0004, 0.15)
# Fish that are usually longer than this can only have been measured in millimetres.
MOST_CENTIMETRES = 350
FEW_UNSAMPLED = 0.05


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
    """Raise a fit to the total catch: numbers, mean weights and mean lengths at age, draw by draw.

    Parameters
    ----------
    fit
        From `fit` or `load`.
    totals : path or DataFrame
        A file or DataFrame with ``year``, and ``number`` or ``weight`` or both, and optionally ``cv``. For a fit by
        groups it may also have any of the group columns, and groups that were not sampled. By default, the landings
        that were read with the fish.
    number, weight : float, dict or Series
        In place of that table: the totals by year, or one value.
    length_weight : LengthWeight, tuple, path or DataFrame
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
        For a fit by groups, keep this part, as `CatchAtAge.of_group` does. The totals are still those of all groups.

    Returns
    -------
    CatchAtAge
        Without totals, it has the proportions and mean sizes alone.

    Examples
    --------
    >>> import bayes_alk as alk
    >>> fit = alk.fit(alk.simulate(seed=1).samples, "fial", "mle", progress=False)
    >>> table = alk.catch_at_age(fit, number=dict.fromkeys(range(2011, 2023), 1e6)).summary()
    >>> round(table.query("year == 2016")["number"].sum())
    1000000
    """
    samples, notes, cautions = fit.samples, list[str](), list[str]()
    known, landings = read_catch(samples, totals, number=number, weight=weight, cv=cv, weight_unit=weight_unit)
    relation = weight_relation(length_weight, samples, cautions) if fit.outputs.has_key else None
    relation = _in_grams(relation, known, samples, notes) if relation and known else relation
    if known and known.of_landings and totals is None:
        # Nobody asked for numbers, so the proportions must not fail for want of a weight.
        known, need_numbers = _as_far_as_known(known, relation, cautions, notes), False
    in_weight = known is not None and (known.table["number"].isna() & known.table["weight"].notna()).any()
    if length_weight is not None or (in_weight and need_numbers):
        fit.outputs.require_key()
    unit, factor = relation.weight_unit if relation else None, 1.0
    if known is not None:
        notes += known.notes
        cautions += known.warnings
        unit = _settle_unit(known, relation, cautions)
        factor = KILOGRAMS[known.weight_unit] if known.weight_unit and unit == "kg" else 1
    # The last number keeps each stream apart from the others and from the fit's own.
    data, stated = (samples.aged, samples.measured), [] if known is None else [known.table[["number", "weight"]]]
    rng, of_weights = stream(fit.settings.seed, *data, *stated, 0), stream(fit.settings.seed, *data, 1)
    kept, labels = _years(samples, known, years)
    seed, errors = None if fit.is_point_estimate else int(of_weights.integers(2**63)), None
    if fit.outputs.has_groups:
        to_unit = factor if known and known.of_landings else None
        if landings and to_unit and known and known.table["weight"].isna().all():
            landings = replace(landings, weight=np.nan * landings.weight)
        if landings and totals is not None and to_unit:
            _check_cells(fit, landings.in_years(samples.years[kept]), cautions)
        draws, errors = _by_landings(fit, landings, kept, relation, to_unit, (seed, rng), cautions)
        draws = draws.assign_coords(cell_year=("cell", labels[samples.years[kept].searchsorted(draws["cell_year"])]))
    else:
        draws = sizes_at_age(fit.posterior, fit.outputs, relation, seed).isel(year=kept)
    draws = draws.assign_coords(year=labels)
    given = _for_years(known, draws, np.isfinite(fit.posterior["age_composition"][0, 0].to_numpy()[kept]).all(1))
    if known is not None:
        errors = errors or (_errors(given["cv"][labels].to_numpy(), draws, rng),) * 2
        draws = _raised(draws, given.loc[labels], factor, errors, cautions, need_numbers=need_numbers)
        if unsampled := [year for year in given.index if year not in labels and labels[0] < year < labels[-1]]:
            cautions.append(f"There is a catch and no sample in {named('year', unsampled)}, so no catch at age.")
    if relation is not None:
        notes.append(f"Mean weights are from {relation}.")
    warn_of(cautions)
    catch = CatchAtAge(draws, fit, given, unit, known.weight_unit if known else None, tuple(notes), tuple(cautions))
    return catch if group is None else catch.of_group(group)


def _errors(cv: Floats, draws: xr.Dataset, rng: np.random.Generator) -> Floats:
    """Log-normal factors of mean one, by (chain, draw, cv)."""
    sd = np.sqrt(np.log1p(np.nan_to_num(cv) ** 2)) * (draws.sizes["chain"] * draws.sizes["draw"] > 1)
    return np.exp(rng.normal(-(sd**2) / 2, sd, (draws.sizes["chain"], draws.sizes["draw"], len(sd))))


def _by_landings(
    fit: "Fit",
    given: Landings | None,
    kept: Integers,
    relation: LengthWeight | None,
    to_unit: float | None,
    chance: tuple[int | None, np.random.Generator],
    cautions: list[str],
) -> tuple[xr.Dataset, tuple[Floats, Floats] | None]:
    """The cells of the years that are `kept`, with shares by which each row of the landings is met in every draw.

    If the landings are the totals, `to_unit` turns their weights into those of the `relation`. Rows with CVs of their
    own then give each year's error, in numbers and in weight.
    """
    samples, (seed, rng) = fit.samples, chance
    years = samples.years[kept]
    landings = (given or landings_or_years(samples)).in_years(years)
    cells = with_landed(allot(samples.factors, fit.cells, fit.cells["share"].to_numpy(), landings), given and landings)
    in_weight = bool(np.isnan(landings.number).any())
    # Without a relation, weight goes with the cube of length for the shares alone.
    used = relation or (LengthWeight(1, USUAL_EXPONENT) if in_weight else None)
    draws = sizes_at_age(fit.posterior, fit.outputs, used, seed if relation else None, cells)
    fish = np.broadcast_to(cells["share"].to_numpy(), draws["cell_composition"].shape[:3]).copy()
    own = cell_draws(fit.posterior, "proportion")
    fish[..., : own.shape[2]] = own + 1e-12 * fish[..., : own.shape[2]]
    draws = draws.assign_coords(cell_landed=("cell", cells["landed"].to_numpy()), landed_unit=cells["unit"].iloc[0])
    chosen = cells["year"].isin(years).to_numpy()
    draws, fish, row = draws.isel(year=kept, cell=chosen), fish[..., chosen], cells["landing"].to_numpy()[chosen]

    # One more row, of no catch, takes the cells that the landings lack.
    row, count = row % (len(landings.year) + 1), len(landings.year) + 1
    fish = ratio(fish, sum_by(fish, row, 2, count)[..., row])
    has_errors = to_unit is not None and bool(np.isfinite(landings.cv).any())
    error = _errors(np.append(landings.cv, 0), draws, rng) if has_errors else np.ones((*fish.shape[:2], count))
    number, weight = (np.append(values, 0) * error for values in (landings.number, landings.weight))
    if used is not None:
        each = np.nansum(draws["cell_composition"].to_numpy() * draws["cell_mean_weight"].to_numpy(), -1)
        per_fish = sum_by(fish * each, row, 2, count)
        if relation and to_unit and not in_weight:
            # Where both are given, the weights at age are what must give way.
            correction = np.where((number > 0) & (weight > 0), ratio(to_unit * weight, number * per_fish), 1)
            draws["cell_mean_weight"] = draws["cell_mean_weight"] * correction[..., row, None]
            _check_correction(correction[..., :-1], landings.year, cautions)
        number = ratio(weight, per_fish) if in_weight else number
    year, caught = years.searchsorted(draws["cell_year"]), number[..., row] * fish
    share = ratio(caught, sum_by(caught, year, 2, len(years))[..., year])
    draws = by_year(draws if relation else draws.drop_vars("cell_mean_weight", errors="ignore"), np.nan_to_num(share))
    of_row = years.searchsorted(landings.year)

    def in_year(values: Floats) -> Floats:
        return ratio(sum_by(error[..., :-1] * values, of_row, 2, len(years)), np.bincount(of_row, values, len(years)))

    return draws, (in_year(landings.number), in_year(landings.weight)) if has_errors else None


def _check_cells(fit: "Fit", landings: Landings, cautions: list[str]) -> None:
    """Say what the `landings` have that the samples lack, and the reverse."""
    cells = with_landed(allot(fit.samples.factors, fit.cells, fit.cells["share"].to_numpy(), landings), landings)
    sampled = positions_among(cells, fit.samples.cells, fit.samples) >= 0
    if len(absent := cells[sampled & (cells["landing"] < 0) & cells["year"].isin(landings.year)]):
        places = listed(dated(*cell) for cell in absent[["group", "year"]].to_numpy())
        cautions.append(f"{landings.source} has no catch for {places}, so those fish get no weight in the total.")
    landed = cells["landed"].groupby(cells["year"]).sum()
    unsampled = (cells["landed"] * ~sampled).groupby(cells["year"]).sum() / landed.where(landed > 0)
    if unsampled.max() > 1 - 1e-9:
        raise InputError(
            f"{landings.source} has no catch for {dated('any group with fish', unsampled.idxmax())}. The fish have the "
            f"groups {listed(fit.samples.groups)}, and it has {listed(cells['group'][~sampled])}."
        )
    if unsampled.max() > (FEW_UNSAMPLED if fit.outputs.predicts_cells else 0):
        fate = (
            "Their ages are predicted from the groups that have the same gear, quarter or other level."
            if fit.outputs.predicts_cells
            else "They are taken to be like the rest, and the intervals leave that out. The default model predicts "
            "them."
        )
        most = dated(f"{'up to ' if len(unsampled) > 1 else ''}{unsampled.max():.1%} of the catch", unsampled.idxmax())
        cautions.append(f"Groups in which no fish was measured account for {most}. {fate}")


def _check_correction(correction: Floats, years: Integers, cautions: list[str]) -> None:
    usual = np.median(correction, axis=(0, 1))
    if (off := np.abs(np.log(usual)) > 0.1).any():
        cautions.append(
            f"In {named('year', np.unique(years[off]))} the landed weight is {usual[off].min():.3g} to "
            f"{usual[off].max():.3g} times what the numbers and lengths imply. The mean weights are scaled to match."
        )


def _in_grams(relation: LengthWeight, totals: Totals, samples: Samples, notes: list[str]) -> LengthWeight:
    """Weighed fish of no stated unit, where the catch has one and no other unit could make them fish."""
    usual = float(shares(samples.length_sample.sum(0)) @ samples.bin_lengths)
    unit = samples.unit or ("mm" if usual > MOST_CENTIMETRES else None)
    if relation.weight_unit or not (relation.fish and totals.weight_unit and unit):
        return relation
    grams = float(relation.weight(usual))
    if not CONDITION[0] < grams / (usual * MILLIMETRES[unit] / 10) ** 3 < CONDITION[1]:
        return relation
    notes.append(
        f"The fish's weights state no unit. They are taken as grams, as a fish of {usual:.0f} {unit} weighs "
        f"{grams:.0f}."
    )
    return replace(relation, weight_unit="g").in_kilograms()


def _as_far_as_known(
    totals: Totals, relation: LengthWeight | None, cautions: list[str], notes: list[str]
) -> Totals | None:
    """The samples' own landings, less any weights that cannot be set against those of the fish."""
    if relation is None and totals.table["number"].isna().any():
        notes.append(f"The catch of {totals.name} is in weight. For numbers at age, give --length-weight A,B.")
    try:
        _settle_unit(totals, relation, [])
    except InputError as error:
        cautions.append(f"The weights of {totals.name} are not used as totals. {error}")
        return (
            replace(totals, table=totals.table.assign(weight=np.nan)) if totals.table["number"].notna().all() else None
        )
    return totals


def weight_relation(given: Any, samples: Samples, cautions: list[str]) -> LengthWeight | None:
    """The relation for the samples' unit of length, and in kilograms if its own unit is known."""
    group = samples.factors.names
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


def _for_years(totals: Totals | None, draws: xr.Dataset, estimated: Flags) -> pd.DataFrame:
    """The totals by year, with a row for every year of the draws."""
    years = draws["year"].to_numpy()
    if totals is None:
        return pd.DataFrame(np.nan, pd.Index(years, name="year"), ["number", "weight", "cv"])
    if "year" not in totals.table and len(years) > 1:
        raise InputError(f"The fit has {len(years)} years, so {totals.name} needs a year column.")
    table = totals.table.assign(year=totals.table.get("year", years[0])).set_index("year")
    table = table.reindex(table.index.union(years)).rename_axis("year")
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
    errors: tuple[Floats, Floats],
    cautions: list[str],
    *,
    need_numbers: bool,
) -> xr.Dataset:
    proportion, yearly = draws["proportion"].to_numpy(), (*DRAWS, "year")
    number, landed = totals["number"].to_numpy() * errors[0], totals["weight"].to_numpy() * to_unit * errors[1]
    if "mean_weight" not in draws:
        if (weight_only := totals["number"].isna() & totals["weight"].notna()).any():
            if not need_numbers:
                return draws
            raise InputError(
                f"The catch of {named('year', totals.index[weight_only])} is in weight, and turning that into numbers "
                "takes a length-weight relation: --length-weight A,B or a file of weighed fish."
            )
        return draws.assign(number=(CELLS, proportion * number[..., None]), total_number=(yearly, number))

    mean_weight = draws["mean_weight"].to_numpy()
    per_fish = (proportion * np.nan_to_num(mean_weight)).sum(-1)
    # Where both totals are given, the weights at age are what must give way.
    correction = np.where((number > 0) & (landed > 0), ratio(landed, number * per_fish), 1)
    _check_correction(correction, totals.index.to_numpy(), cautions)
    number = np.where(np.isnan(number), landed / per_fish, number)
    if "cell_mean_weight" in draws:
        of_cell = correction[..., totals.index.searchsorted(draws["cell_year"]), None]
        draws = draws.assign(cell_mean_weight=draws["cell_mean_weight"] * of_cell)
    return draws.assign(
        number=(CELLS, proportion * number[..., None]),
        mean_weight=(CELLS, mean_weight * correction[..., None]),
        total_number=(yearly, number),
        total_weight=(yearly, number * per_fish * correction),
    )
