"""Mean length and weight at age, draw by draw, for the whole catch and for each of its groups."""

from collections.abc import Callable, Iterator

import numpy as np
import xarray as xr

from bayes_alk.arrays import Floats
from bayes_alk.data.weights.length_weight import LengthWeight
from bayes_alk.growth.length_at_age import LengthAtAge
from bayes_alk.results.estimates import Estimates
from bayes_alk.results.outcome import DRAWS

CELLS = (*DRAWS, "year", "age")
GROUP_CELLS = (*DRAWS, "group", "year", "age")


def sizes_at_age(fit: Estimates, relation: LengthWeight | None, seed: int) -> xr.Dataset:
    """With the ``proportion``. A grouped fit also has ``group_share`` of the year's fish, and each group's sizes."""
    posterior = fit.posterior
    draws = xr.Dataset({"proportion": posterior["age_composition"].transpose(*CELLS)})
    if not fit.outputs.has_key:
        return draws.assign(posterior[[name for name in ["mean_length"] if name in posterior]])
    if not fit.outputs.has_groups:
        return draws.assign({name: (CELLS, size) for name, size in _sizes(fit, None, relation, seed).items()})
    share = (posterior["group_proportion"] * posterior["group_composition"]).transpose(*GROUP_CELLS)
    groups = [_sizes(fit, str(name), relation, seed) for name in share["group"].to_numpy()]
    for name in groups[0]:
        own = share.copy(data=np.stack([sizes[name] for sizes in groups], 2))
        draws = draws.assign({name: own.weighted(share).mean("group"), f"group_{name}": own})
    return draws.assign(group_share=share)


def _sizes(fit: Estimates, group: str | None, relation: LengthWeight | None, seed: int) -> dict[str, Floats]:
    samples, posterior = fit.samples, fit.posterior
    bin_lengths = (samples if group is None else samples.groups[group]).bin_lengths
    usual = fit.outputs.mean_joint(posterior, group)
    shape = LengthAtAge.of(usual, samples.edges, bin_lengths)
    in_bin: dict[str, Floats] = {"mean_length": shape.mean_of(lambda lengths: lengths)}
    errors: Callable[[tuple[int, ...]], Floats] | None = None
    if relation is not None:
        in_bin["mean_weight"] = shape.mean_of(lambda lengths: relation.by_year(lengths, samples.years, group)[:, None])
        errors = None if fit.is_point_estimate else relation.error_stream(bin_lengths, samples.years, group, seed)

    def means(joint: Floats) -> Iterator[Floats]:
        kept = joint * shape.kept
        fish = kept.sum(-1)
        fish[~(fish > 0)] = np.nan
        for name, size in in_bin.items():
            factor = errors(joint.shape[:2])[..., None, :] if errors and name == "mean_weight" else 1
            yield (kept * size * factor).sum(-1) / fish

    parts = zip(*map(means, fit.outputs.pieces(posterior, group)), strict=True)
    return {name: np.concatenate(values, 1) for name, values in zip(in_bin, parts, strict=True)}
