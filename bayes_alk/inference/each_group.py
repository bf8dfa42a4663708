"""The forward key and the classical estimators, applied to each group alone and added up by the catch."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from bayes_alk.arrays import COARSE, Floats, ratio, rounded, shares, sum_by
from bayes_alk.data.reading.design_tables import dated
from bayes_alk.data.samples import lengths_lack_groups
from bayes_alk.errors import InputError
from bayes_alk.messages import listed
from bayes_alk.models.groups import CellShares, warn_of_groups
from bayes_alk.models.inputs import Inputs
from bayes_alk.models.outputs import Outputs, cell_coords
from bayes_alk.models.settings import Settings
from bayes_alk.results.result import Outcome, label_draws

# Every cell's key is kept for every draw, so the draws are cut to keep those within so many numbers.
MOST_NUMBERS = 120_000_000
ENOUGH_DRAWS = 1000

Infer = Callable[[Inputs, Settings], tuple[Outcome, Outputs]]


def applies(inputs: Inputs, settings: Settings) -> bool:
    """The design method weights strata, and lengths of no known group need the key of all the groups."""
    samples = inputs.samples
    return (
        bool(samples.groups)
        and settings.entry.each_group
        and settings.method != "design"
        and not lengths_lack_groups(samples)
    )


def fit_each_group(inputs: Inputs, settings: Settings, rng: np.random.Generator, infer: Infer) -> Outcome:
    """`infer` fits one sample. A cell that it cannot estimate takes the key of all the groups in its year."""
    samples, cells = inputs.samples, inputs.samples.cells
    if settings.method == "nuts" and not settings.ageing_error:
        inputs.note("Each group's forward key is drawn exactly, which is the same posterior as by NUTS.", shown=False)
        settings = settings.changed(method="exact")
    if settings.samples_posterior:
        room = MOST_NUMBERS // (len(cells) * samples.aged[0].size * settings.chains)
        settings = settings.changed(draws=max(min(settings.draws, room), 10))
    whole, outputs = infer(inputs, settings)
    pooled, year = _joint(whole, outputs, settings), samples.years.searchsorted(cells["year"])
    joint = np.full(
        (*pooled.shape[:2], len(cells), *pooled.shape[3:]), np.nan, np.float32 if settings.samples_posterior else float
    )
    errors, sizes = np.full((len(cells), len(samples.ages)), np.nan), np.zeros(len(cells))
    warnings, borrowed, failed = [], [], []
    for name, rows in cells.groupby("group", sort=False).indices.items():
        own, lengths = Inputs(samples.groups[name], inputs.options), samples.groups[name].length_sample[year[rows]]
        found, sizes[rows] = np.nan * pooled[:, :, year[rows]], own.counts.measured.sum(1)[year[rows]]
        try:
            if own.has_ages.any() or settings.curve:
                outcome, form = infer(own, settings)
                found = _joint(outcome, form, settings)[:, :, year[rows]]
                errors[rows] = _errors(outcome, inputs)[year[rows]]
                failed += (
                    [] if outcome.converged or settings.method == "exact" else [f"Group {name}: {outcome.verdict}"]
                )
                warnings += [f"Group {name}: {one}" for one in own.warnings if "no estimate for" not in one.lower()]
        except InputError as error:
            warnings.append(f"Group {name} cannot be estimated alone. {error}")
        for at in np.flatnonzero(np.isnan(found).any((0, 1, 3, 4))):
            common, fish = pooled[:, :, year[rows[at]]], shares(lengths[at])
            if settings.samples_posterior and fish.any():
                fish = shares(
                    rng.standard_gamma(fish * sizes[rows[at]], (*common.shape[:2], 1, len(fish))) + 1e-12 * fish
                )
            found[:, :, at] = shares(common, 2) * fish if fish.any() else common
            borrowed += [dated(name, samples.years[year[rows[at]]])] if np.isfinite(common).all() else []
        joint[:, :, rows] = rounded(found, COARSE) if settings.samples_posterior else found
    warn_of_groups(inputs, warnings)
    if borrowed:
        inputs.warn(
            f"{len(borrowed):,} of the {len(cells):,} cells have no key of their own, and borrow that of all the "
            f"groups in their year: {listed(borrowed)}. The intervals leave out the differences between groups, which "
            "the default model would include."
        )
    return _added_up(inputs, joint, errors, sizes, failed, rng if settings.samples_posterior else None)


def _joint(outcome: Outcome, outputs: Outputs, settings: Settings) -> Floats:
    """By all the years, and for the draws that were first asked for, however many more NUTS made."""
    draws = outcome.posterior
    draws = draws.isel(
        draw=np.linspace(0, draws.sizes["draw"] - 1, settings.draws if settings.samples_posterior else 1).astype(int)
    )
    if "aged_year" in draws.dims and "length_at_age" in draws:
        draws = draws.assign(
            age_composition=draws["age_composition"].rename(aged_year="year").reindex(year=outputs.samples.years)
        )
    return outputs.joint(draws)


def _errors(outcome: Outcome, inputs: Inputs) -> Floats:
    if "optimum" not in outcome.groups:
        return np.full(inputs.samples.age_only.shape, np.nan)
    errors = outcome.groups["optimum"]["standard_error"]
    return errors.reindex({errors.dims[0]: inputs.samples.years}).to_numpy()


def _added_up(
    inputs: Inputs,
    joint: Floats,
    errors: Floats,
    sizes: Floats,
    failed: list[str],
    rng: np.random.Generator | None,
) -> Outcome:
    """Cells with a catch and no sample are taken to be like the rest."""
    samples, known = inputs.samples, np.isfinite(joint).all((0, 1, 3, 4))
    cells, joint = samples.cells[known].reset_index(drop=True), joint if known.all() else joint[:, :, known]
    weights, table = CellShares.of(inputs, cells, sizes[known])
    year, lengths = samples.years.searchsorted(cells["year"]), joint.sum(3, dtype=float)
    lengths = np.pad(lengths.reshape(-1, *lengths.shape[2:]), [(0, 0), (0, len(table) - len(cells)), (0, 0)], "edge")
    fish = np.broadcast_to(weights.fish, lengths.shape[:2])
    fish = np.broadcast_to(table["share"].to_numpy(), fish.shape) if rng is None else rng.standard_gamma(fish)
    share = weights(lengths, fish)[:, : len(cells)].reshape(joint.shape[:3])
    share = ratio(share, sum_by(share, year, 2)[..., year])
    by_age, count = joint.sum(4, dtype=float), len(samples.years)
    composition = sum_by(share[..., None] * by_age, year, 2, count)
    composition = np.where(composition.any(-1, keepdims=True), composition, np.nan)
    values = {"cell_joint": joint, "cell_composition": by_age, "cell_proportion": share, "age_composition": composition}
    # The mean lengths are worked out with the rest of the fit.
    values |= {"cell_mean_length": np.nan * by_age, "mean_length": np.nan * composition}
    dims = {"cell_joint": ("cell", "age", "length"), "cell_proportion": ("cell",)}
    dims = {name: dims.get(name, ("cell" if "cell" in name else "year", "age")) for name in values}
    draws = label_draws(values, dims, samples.coords | {"cell": range(len(cells))}).assign_coords(
        cell_coords(cells, samples)
    )
    number = draws.sizes["chain"] * draws.sizes["draw"]
    if rng is None:
        variance = sum_by((share[0, 0, :, None] * errors[known]) ** 2, year, 0, count)
        error = np.where(np.isfinite(composition[0, 0]), np.sqrt(variance), np.nan)
        groups = {
            "optimum": xr.Dataset(
                {"standard_error": (("year", "age"), error)}, {"year": samples.years, "age": samples.ages}
            )
        }
        verdict, is_enough = "A point estimate for each group.", True
    else:
        groups, is_enough, verdict = {}, number >= ENOUGH_DRAWS, f"{number:,} draws for each group."
        verdict += (
            "" if is_enough else " That is too few for reliable intervals. Ask for more, or fit fewer groups at once."
        )
    verdict = " ".join([verdict, *failed[:3]])
    return Outcome(draws, is_enough and not failed, verdict, groups)
