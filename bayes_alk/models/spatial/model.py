"""The spatial model: the cohort model's key, with log odds that vary smoothly with place and from haul to haul."""

from dataclasses import replace

import numpy as np
import pymc as pm
import xarray as xr

from bayes_alk.arrays import Floats, Tensor, ratio, shares
from bayes_alk.data.parts import Hauls
from bayes_alk.data.samples import Samples
from bayes_alk.effects import Term
from bayes_alk.models.blocks.model import Model
from bayes_alk.models.catalogue import Prior
from bayes_alk.models.cohort.classes import AgeClasses, age_classes, grouping
from bayes_alk.models.cohort.conjugate import strata_of
from bayes_alk.models.cohort.effects import key_patterns
from bayes_alk.models.cohort.likelihood import add_updated, observe
from bayes_alk.models.cohort.model import expectation
from bayes_alk.models.cohort.weighting import HaulError, most_length_concentration, with_most_fish
from bayes_alk.models.spatial.likelihood import AgedByHaul, dot_by_year, observe_by_haul
from bayes_alk.models.spatial.sites import YEARLY, Sites, average_lengths, placed_hauls
from bayes_alk.models.spatial.totals import HaulTotals
from bayes_alk.stats.sample_size import FEWEST_HAULS, haul_numbers

# The effective sample size of the model's own length frequency, in a year that has no other.
UNMEASURED_FISH = 50.0

# Below a shape of one, a gamma prior piles up at zero, so a term that the fish do not call for all but vanishes.
NEAR_ZERO = 0.3


def build(model: Model, growth: Tensor = None, abundance: Tensor = None) -> None:
    inputs, samples = model.inputs, model.inputs.samples.with_length_samples
    hauls = placed_hauls(samples)
    if unplaced := int(np.isnan(hauls.points[:, 0]).sum()):
        inputs.warn(f"{unplaced:,} hauls have no position, and are taken to be at the average place.")
    classes = age_classes(inputs)
    groups, patterns = grouping(inputs, classes), key_patterns(classes.smooth)
    model.add_coord("age_class", classes.ages)
    first_key = shares(classes.first_composition[..., None] * classes.smooth.key(samples.edges), 1)
    sites = Sites.made(hauls, first_key, np.vstack([patterns[:, -1], patterns[:, :-1][:, :2].T]))

    # The key is that of the average haul, so the lengths that bear on it are too, whatever the hauls caught.
    counts, no_error = (
        replace(classes.counts, measured=average_lengths(hauls)),
        HaulError.none(samples, len(samples.years)),
    )
    most = most_length_concentration(samples, classes, groups)
    expected = expectation(model, classes, groups, no_error, most, growth, abundance)[0]
    years = np.arange(len(samples.years))
    strata = strata_of(classes, groups, counts, no_error, years, 0 * years)
    key, lengths = observe(model, expected, strata, with_most_fish(replace(counts, aged=0 * counts.aged), years))
    by_cell = key.reshape([-1, len(classes.ages)])
    observe_by_haul(model, by_cell, tilt(model, hauls, sites), aged_by_haul(samples, classes, sites))

    sizes = np.where(samples.measured.any(1), inputs.counts.measured.sum(1), UNMEASURED_FISH)
    totals = HaulTotals(
        samples, strata, sites, np.where(haul_numbers(samples) < FEWEST_HAULS, sizes, np.inf), classes.merge
    )
    add_updated(model, totals, np.eye(len(sizes)), key * lengths[..., None], classes.merge)


def tilt(model: Model, hauls: Hauls, sites: Sites) -> Tensor:
    """The card's t, by aged haul and class."""
    basis, ages = sites.basis(hauls.points[sites.aged]), sites.patterns.shape[1]
    functions, years = range(basis.shape[1]), len(hauls.years)
    model.add_coords({"basis": functions, "yearly_basis": functions[:YEARLY]})
    model.add_coords({"aged_haul": sites.aged, "haul_shape": range(len(sites.patterns))})
    # The more ages there are, the more alike are neighbours.
    walk = np.tri(ages, ages - 1, -1) * min(1, 6 / ages)
    walk -= walk.mean(0)
    steps, moves = _patterns("age_class", walk), _patterns("age_class", np.column_stack([walk, sites.patterns[0]]))

    # The whole field has one SD, so that all the fish bear on whether there is one.
    field = Term("place", "basis", moves, sd=0.8, shape=NEAR_ZERO, centring=0.3)
    wanted = {"place_effect": field.over("basis", "age_class")}
    wanted["size_effect"] = Term("haul_size", steps, sd=0.08, shape=NEAR_ZERO).over("age_class")
    if years > 1:
        yearly = Term("place_year", "year", "yearly_basis", moves, sd=0.3, shape=NEAR_ZERO, centring=0.2)
        wanted["place_year_effect"] = yearly.over("year", "yearly_basis", "age_class")
    found = zip(wanted.items(), model.effects("place", *wanted.values()), strict=True)
    place, size, *by_year = (pm.Deterministic(name, value, dims=over.dims) for (name, over), value in found)

    first, others = (_patterns("haul_shape", part) for part in np.hsplit(np.eye(len(sites.patterns)), [1]))
    of_haul = Term("haul_growth", "aged_haul", first, sd=0.4) + Term("haul_ages", "aged_haul", others, sd=0.4)
    cells = ("aged_haul", "haul_shape")
    own = pm.Deterministic("haul_effect", model.effects("haul", of_haul.over(*cells)), dims=cells)
    mix = model.parameter("mix_effect", Prior("Normal", mu=0.05, sigma=0.08), 0.05)

    total = basis @ place + own @ sites.patterns
    total += sites.size[sites.aged][:, None] * size + mix * sites.mix[sites.aged]
    year = hauls.year_index[sites.aged]
    return total + dot_by_year(model, basis[:, :YEARLY], by_year[0], year) if by_year else total


def _patterns(dim: str, values: Floats) -> xr.DataArray:
    return xr.DataArray(values, dims=(dim, "pattern"))


def aged_by_haul(samples: Samples, classes: AgeClasses, sites: Sites) -> AgedByHaul:
    known = placed_hauls(samples)
    haul, age, count = known.aged_haul, known.aged_age, known.aged_count
    cell = known.aged_cells[::2]
    rows = np.ravel_multi_index(cell, samples.measured.shape)
    (hauls, cells), record = np.unique([sites.aged.searchsorted(haul), rows], axis=1, return_inverse=True)
    # The hauls do not say which fish of the first age were younger still.
    younger = (
        ratio(samples.younger, samples.aged[:, 0])[cell]
        * (age == samples.ages[0])
        * (classes.ages[0] < samples.ages[0])
    )
    fish = np.zeros((len(cells), len(classes.ages)))
    np.add.at(fish, (record, age - classes.ages[0]), count * (1 - younger))
    np.add.at(fish, (record, 0 * record), count * younger)
    return AgedByHaul(cells, hauls, fish, classes.counts.error)
