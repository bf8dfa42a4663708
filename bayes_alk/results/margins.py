"""Margins: the cells added up by some of the factors. Also the table of how well each was sampled."""

from collections.abc import Collection, Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayes_alk.arrays import Flags, Integers, ratio
from bayes_alk.data.cells import Factors, Levels
from bayes_alk.data.io.labels import folded
from bayes_alk.data.io.vocabulary import plain
from bayes_alk.data.parts import Hauls, Landings
from bayes_alk.errors import InputError
from bayes_alk.messages import listed
from bayes_alk.models.outputs import positions_among

if TYPE_CHECKING:
    from bayes_alk.results.fit import Fit

# In a table of several margins, this stands for every level of a factor.
ALL = "(all)"
By = str | Sequence[str]


def factors_named(factors: Factors, by: By) -> list[int]:
    """The positions of the factors that a user names, in a list or with commas. Tables are by year in any case."""
    whole = [by] if isinstance(by, str) else list(by)
    known, found = {plain(name) or name: at for at, name in enumerate(factors.names)}, []
    for name in (part for one in map(str, whole) for part in ([one] if plain(one) in known else one.split(","))):
        if (key := plain(name) or name) in known:
            found.append(known[key])
        elif key == "group":
            found += range(len(factors.names))
        elif key not in ("year", "age"):
            columns = f"Its group columns are: {listed(factors.names, 12)}." if known else "It has no groups."
            raise InputError(
                f"The fit has no group column {name!r}. {columns} Name each one with --group when you fit."
            )
    return list(dict.fromkeys(found))


def margins_of(cells: pd.DataFrame, by: Sequence[int]) -> tuple[Integers, pd.DataFrame]:
    """Each cell's margin, and the margins in order: their ``levels`` of the factors `by`, and their ``year``."""
    keys = [(tuple(levels[at] for at in by), year) for levels, year in cells[["levels", "year"]].to_numpy()]
    distinct = sorted(set(keys), key=lambda key: ([_in_order(level) for level in key[0]], key[1]))
    place = {key: at for at, key in enumerate(distinct)}
    return np.array([place[key] for key in keys]), pd.DataFrame(distinct, columns=["levels", "year"])


def _in_order(level: str) -> tuple[int, str]:
    """Area 10 comes after area 9."""
    return len(level) if level.isdigit() else 100, folded(level)


def factor_columns(levels: Iterable[Levels], names: Sequence[str], taken: Collection[object]) -> pd.DataFrame:
    """A column for each factor, under its own name unless the table has `taken` that."""
    return pd.DataFrame(list(levels), columns=[f"{name}_group" if name in taken else name for name in names])


def chosen_cells(cells: pd.DataFrame, factors: Factors, wanted: str) -> Flags:
    """The cells of the group of this name, or those with all the levels that it lists between slashes or commas.

    ``trawl`` chooses ``trawl/Q1`` and ``trawl/Q2``. A level may say which column it is of, as in ``quarter=1``.
    """
    if (named := cells["group"].map(folded) == folded(wanted)).any():
        return np.asarray(named)
    keys = np.array([factors.key(levels) for levels in cells["levels"]], dtype=object)

    def having(part: str) -> Flags:
        column, is_given, level = part.partition("=")
        matches = keys == np.array(factors.key((level if is_given else part,) * keys.shape[1]), dtype=object)
        if is_given and plain(column) in map(plain, factors.names):
            return np.asarray(matches[:, factors_named(factors, column)[0]])
        if len(both := [factors.names[at] for at in np.flatnonzero(matches.any(0))]) > 1:
            raise InputError(f"{part!r} is a level of {' and of '.join(both)}. Say which, as in {both[0]}={part}.")
        return np.asarray(matches.any(1) & (not is_given))

    found = having(wanted)
    found = found if found.any() else np.all([having(part) for part in wanted.replace(",", "/").split("/")], axis=0)
    if not found.any():
        raise InputError(f"The fit has no group {wanted!r}. Its groups are: {listed(cells['group'], 60)}.")
    return found


def with_landed(cells: pd.DataFrame, landings: Landings | None) -> pd.DataFrame:
    """The `cells` of `allot`, with each one's part of the `landings` as ``landed``, in the ``unit`` of those."""
    if landings is None:
        return cells.assign(landed=np.nan, unit="")
    in_weight = bool(np.isfinite(landings.weight).all())
    landed = np.append(landings.weight if in_weight else landings.amount, 0)[cells["landing"]] * cells["share"]
    return cells.assign(landed=landed, unit=(str(landings.unit) or "weight") if in_weight else "fish")


def sampling_table(fit: "Fit", cells: pd.DataFrame, by: By | None) -> pd.DataFrame:
    """For the `cells` of `with_landed`, which may have their own ``fish``: their shares of the year's."""
    samples, factors = fit.samples, fit.samples.factors
    # Samples without years may have been given one.
    cells_then = cells if samples.has_years else cells.assign(year=samples.years[0])
    sampled, fitted = (positions_among(cells_then, known, samples) for known in (samples.cells, fit.cells))
    measured, aged = (np.append(samples.cells[name], 0)[sampled] for name in ("measured", "aged"))
    fish = cells["fish"].to_numpy() if "fish" in cells else np.append(fit.cells["share"], 0)[fitted]
    own = np.append(fit.cells["own_ages"], 0)[fitted]
    hauls: list[Integers | list[int]] = [
        np.flatnonzero((known.year == year) & known.named & _has_fish(known))
        if group and (known := group.hauls)
        else []
        for group, year in zip(map(samples.groups.get, cells["group"]), cells_then["year"], strict=True)
    ]
    every = list(range(len(factors.names)))
    wanted = [every, *([at] for at in every if len(every) > 1), []] if by is None else [factors_named(factors, by)]
    shown, landed, tables = wanted[0], cells["landed"].to_numpy(), []
    for own_factors in wanted:
        margin, rows = margins_of(cells, own_factors)
        sums = {"landings": landed, "measured": measured, "aged": aged, "sampled": landed * (sampled >= 0)}
        sums = {
            name: np.bincount(margin, values) for name, values in (sums | {"own": fish * own, "fish": fish}).items()
        }
        in_margin = pd.Series(hauls).groupby(margin).agg(lambda parts: len(set().union(*parts)))
        # A margin with no catch has no share of the answer, and its cells count alike.
        even = np.bincount(margin, own) / np.bincount(margin)
        table = rows[["year"]].assign(
            landings=sums["landings"],
            unit=cells["unit"].iloc[0],
            samples=in_margin.to_numpy() if samples.hauls else np.nan,
            measured=sums["measured"],
            aged=sums["aged"],
            landings_sampled=sums["sampled"] / np.where(sums["landings"] > 0, sums["landings"], np.nan),
            own_ages=np.where(sums["fish"] > 0, ratio(sums["own"], sums["fish"]), even),
        )
        levels = [
            tuple(dict(zip(own_factors, one, strict=True)).get(at, ALL) for at in shown) for one in rows["levels"]
        ]
        tables.append(factor_columns(levels, [factors.names[at] for at in shown], table).join(table))
    return pd.concat(tables, ignore_index=True)


def _has_fish(hauls: Hauls) -> Flags:
    return np.asarray(hauls.measured.any(1) | np.isin(np.arange(len(hauls.year)), hauls.aged_haul))
