"""How the length-weight relation departs from its average by year and by group, partly pooled."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_alk.arrays import Floats
from bayes_alk.data.tables.labels import folded

ROUNDS = 100
# On the log scale: the SD of a level, and of a slope for one SD of log length, from which the search starts.
FIRST_SD = 0.05
# The key of the years and groups that have no weighed fish.
OTHERS = "*"


class Departure(NamedTuple):
    """Added to log weight: `level` + `slope` x standardised log length, each with its SD.

    It holds for one `year`, one `group`, or both. None is every one, and `OTHERS` those without a departure.
    """

    year: int | str | None
    group: str | None
    level: float
    slope: float
    level_sd: float
    slope_sd: float


def fit_departures(residuals: Floats, x: Floats, labels: Mapping[str, Any]) -> tuple[Departure, ...]:
    """A mixed model, by backfitting and EM. `labels` may give each fish's ``year`` and ``group``.

    The variance of each term is estimated, so years that differ no more than by chance are pooled.
    """
    table = pd.DataFrame({name: np.asarray(values) for name, values in labels.items()})
    table = table.assign(group=table["group"].map(folded)) if "group" in table else table
    varying = [name for name in table if table[name].nunique() > 1]
    terms = [[name] for name in varying] + [varying] * (len(varying) > 1)
    if not terms:
        return ()
    cell = table.groupby(varying).ngroup().to_numpy()
    cells, design = table.groupby(varying).size().reset_index(), np.column_stack([np.ones(len(x)), x])
    cross, seen = np.zeros((len(cells), 2, 2)), np.zeros((len(cells), 2))
    np.add.at(cross, cell, design[:, :, None] * design[:, None])
    np.add.at(seen, cell, design * residuals[:, None])
    # Each cell has the effect of one level of every term.
    levels = [cells.groupby(term).ngroup().to_numpy() for term in terms]
    effects, sds = ([np.zeros((level.max() + 1, 2)) for level in levels] for _ in range(2))
    variances, noise = np.full((len(terms), 2), FIRST_SD**2), float(residuals.var()) + 1e-12
    for _ in range(ROUNDS):
        for at, level in enumerate(levels):
            others = sum(effect[own] for effect, own in zip(effects, levels, strict=True)) - effects[at][level]
            members = np.eye(len(effects[at]))[level].T
            covariance = np.linalg.inv(np.tensordot(members, cross, 1) / noise + np.diag(1 / variances[at]))
            left = members @ (seen - np.einsum("cij,cj->ci", cross, others))
            effects[at] = np.einsum("lij,lj->li", covariance, left / noise)
            sds[at] = np.sqrt(covariance[:, [0, 1], [0, 1]])
            variances[at] = (effects[at] ** 2 + sds[at] ** 2).mean(0) + 1e-12
    departures = []
    for term, level, effect, sd, variance in zip(terms, levels, effects, sds, variances, strict=True):
        keys = cells[term].iloc[np.unique(level, return_index=True)[1]].to_dict("records")
        for key, *figures in (
            *zip(keys, effect, sd, strict=True),
            (dict.fromkeys(term, OTHERS), [0, 0], variance**0.5),
        ):
            year = key.get("year")
            year = int(year) if isinstance(year, float) else year
            departures.append(Departure(year, key.get("group"), *map(float, np.concatenate(figures))))
    return tuple(departures)


def terms_of(departures: tuple[Departure, ...], years: Any, group: str | None) -> list[list[Departure]]:
    """For each term that applies to the `group`, or to all the fish, its departure in each of the `years`."""
    found, terms = {(one.year, one.group): one for one in departures}, []
    for by_year, by_group in ((True, False), (False, True), (True, True))[: 1 if group is None else 3]:
        if others := found.get((OTHERS if by_year else None, OTHERS if by_group else None)):
            keys = [(int(year) if by_year else None, folded(group or "") if by_group else None) for year in years]
            terms.append([found.get(key, others) for key in keys])
    return terms
