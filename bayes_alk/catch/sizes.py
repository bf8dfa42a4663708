"""Mean length and weight at age, draw by draw, for the whole catch and for each of its groups."""

from collections.abc import Callable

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
    names = [str(name) for name in posterior["group"].to_numpy()] if fit.outputs.has_groups else [None]
    usual = fit.outputs.mean_joint(posterior, by_group=True)
    measures = [_measure(fit, name, own, relation, seed) for name, own in zip(names, usual, strict=True)]
    pieces = [
        [measure(joint[:, :, at]) for at, measure in enumerate(measures)]
        for joint in fit.outputs.pieces(posterior, by_group=True)
    ]
    sizes = {
        name: np.concatenate([np.stack([one[name] for one in piece], 2) for piece in pieces], 1)
        for name in pieces[0][0]
    }
    if not fit.outputs.has_groups:
        return draws.assign({name: (CELLS, size[:, :, 0]) for name, size in sizes.items()})
    share = (
        (posterior["group_proportion"] * posterior["group_composition"]).transpose(*GROUP_CELLS).reset_coords(drop=True)
    )
    for name, size in sizes.items():
        own = share.copy(data=size)
        draws = draws.assign({name: own.weighted(share).mean("group"), f"group_{name}": own})
    return draws.assign(group_share=share)


def _measure(
    fit: Estimates, group: str | None, usual: Floats, relation: LengthWeight | None, seed: int
) -> Callable[[Floats], dict[str, Floats]]:
    """From some draws of one group's joint probabilities, whose mean is `usual`, to its sizes at age."""
    samples = fit.samples
    bin_lengths = (samples if group is None else samples.groups[group]).bin_lengths
    shape = LengthAtAge.of(usual, samples.edges, bin_lengths)
    in_bin: dict[str, Floats] = {"mean_length": shape.mean_of(lambda lengths: lengths)}
    errors: Callable[[tuple[int, ...]], Floats] | None = None
    if relation is not None:
        in_bin["mean_weight"] = shape.mean_of(lambda lengths: relation.by_year(lengths, samples.years, group)[:, None])
        errors = None if fit.is_point_estimate else relation.error_stream(bin_lengths, samples.years, group, seed)

    def means(joint: Floats) -> dict[str, Floats]:
        kept = joint * shape.kept
        fish = kept.sum(-1)
        fish[~(fish > 0)] = np.nan
        factors = {"mean_weight": errors(joint.shape[:2])[..., None, :]} if errors else {}
        return {name: (kept * size * factors.get(name, 1)).sum(-1) / fish for name, size in in_bin.items()}

    return means
