"""Fits side by side: how far they differ, and what differs in their fish and settings."""

import json
from collections.abc import Iterator
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from bayes_alk.arrays import Floats, Integers, interval_ends
from bayes_alk.data.bins import age_merger
from bayes_alk.data.samples import Samples
from bayes_alk.errors import InputError
from bayes_alk.messages import fish, listed, named, shown_for_reading, warn_of
from bayes_alk.results.fit import Fit, load
from bayes_alk.results.result import DRAWS
from bayes_alk.results.storage import FILE_NAME
from bayes_alk.stats.diagnostics import diagnose
from bayes_alk.validators import require_interval

# A difference within this many Monte Carlo errors could come from the seed alone.
BY_CHANCE = 3
Saved = str | PathLike[str]


def compare(*fits: Fit | Saved, interval: float = 0.95, **labelled: Fit | Saved) -> pd.DataFrame:
    """Set fits side by side, with how far each lies from the first.

    Parameters
    ----------
    *fits
        Fits, which are labelled by model and method; or folders of results, which are labelled by their names.
    interval
        The probability between the lower and upper bounds.
    **labelled
        More of them, under labels of your own: ``compare(old=first, new=second)``.

    Returns
    -------
    pandas.DataFrame
        A row for each year and age, and for each fit the columns ``proportion, sd, lower, upper``. Each fit after the
        first also has its ``difference`` from that; the same ``in_sds`` of the first; whether it is ``outside`` the
        first's interval; and the ``mc_error`` of the difference. Fits of different ages are gathered into the ages
        that they share. ``attrs["notes"]`` says what moved most, and how the fish and the settings differ.

    Examples
    --------
    >>> import bayes_alk as alk
    >>> samples = alk.simulate(seed=1).samples
    >>> table = alk.compare(*(alk.fit(samples, model, "mle", progress=False) for model in ("fial", "inverse")))
    >>> table.columns.unique("fit").tolist()
    ['fial mle', 'inverse mle']
    """
    require_interval(interval)
    by_label = _labelled(fits, labelled)
    spans = {label: fit.samples.ages for label, fit in by_label.items()}
    ages = np.arange(max(own[0] for own in spans.values()), min(own[-1] for own in spans.values()) + 1)
    if found := [f"{label} has {named('age', own)}" for label, own in spans.items() if len(own) != len(ages)]:
        if len(ages) < 2:
            raise InputError(f"These fits have different ages, and share fewer than two: {'; '.join(found)}.")
        warn_of([f"The fits have different ages ({'; '.join(found)}), so they are gathered into {named('age', ages)}."])
    tables = {label: _estimates(fit, ages, interval) for label, fit in by_label.items()}
    (name, first), *others = tables.items()
    notes = [f"{label}: {fit.label}{'' if fit.converged else ', not converged'}." for label, fit in by_label.items()]
    for label, own in others:
        before = first.reindex(own.index)
        difference = own["proportion"] - before["proportion"]
        outside = ~own["proportion"].between(before["lower"], before["upper"])
        own["difference"], own["in_sds"] = difference, difference / before["sd"].where(before["sd"] > 0)
        own["outside"] = outside.astype("boolean").where(before["lower"].notna() & difference.notna())
        own["mc_error"] = np.hypot(own.pop("own_error"), before["own_error"])
        lines = [*_changes(by_label[name], by_label[label]), *_movement(own, before)]
        notes += [f"From {name} to {label}:", *(f"- {line}" for line in lines)]
    del first["own_error"]
    table = pd.concat(tables, axis="columns", names=["fit", None]).sort_index()
    table.attrs["notes"] = notes
    return shown_for_reading(table, ages)


def _labelled(fits: tuple[Fit | Saved, ...], labelled: dict[str, Fit | Saved]) -> dict[str, Fit]:
    if not all(isinstance(fit, Fit | str | PathLike) for fit in (*fits, *labelled.values())) or not (fits or labelled):
        raise InputError("compare takes one or more fits, as `fit` and `load` return them, or their folders.")
    names, found = [fit.label if isinstance(fit, Fit) else _folder(fit).name for fit in fits], dict[str, Fit | Saved]()
    for position, (fit, name) in enumerate(zip(fits, names, strict=True), start=1):
        if not isinstance(fit, Fit) and names.count(name) > 1:
            name = f"{_folder(fit).parent.name}/{name}"
        found[f"{name} ({position})" if name in found | labelled else name] = fit
    return {label: fit if isinstance(fit, Fit) else load(fit) for label, fit in (found | labelled).items()}


def _folder(saved: Saved) -> Path:
    path = Path(saved).resolve()
    return path.parent if path.name == FILE_NAME else path


def _estimates(fit: Fit, ages: Integers, interval: float) -> pd.DataFrame:
    """The summary in these `ages`, with the Monte Carlo error of each mean."""
    draws = fit.posterior["age_composition"].transpose(*DRAWS, "year", "age").to_numpy()
    if np.array_equal(ages, fit.samples.ages):
        table = fit.summary(interval).set_index(["year", "age"])
    else:
        draws = draws @ age_merger(fit.samples.ages, ages)
        index = pd.MultiIndex.from_product([fit.samples.years, ages], names=["year", "age"])
        table = pd.DataFrame(figures_of(draws, interval), index).rename(columns={"estimate": "proportion"})
    if fit.is_point_estimate or fit.settings.method == "design":
        return table.assign(own_error=0.0)
    return table.assign(own_error=table["sd"].fillna(0) / np.sqrt(np.fmax(diagnose(draws).ess_bulk.ravel(), 1)))


def figures_of(draws: Floats, interval: float) -> dict[str, Floats]:
    """From (chain, draw, ...), a column each of ``estimate, sd, lower, upper``. One draw has only the first."""
    flat = draws.reshape(draws.shape[0] * draws.shape[1], -1).astype(float)
    spread = np.full((3, flat.shape[1]), np.nan)
    if len(flat) > 1:
        spread[:] = flat.std(0, ddof=1), *np.quantile(flat, interval_ends(interval), 0)
    return dict(zip(("estimate", "sd", "lower", "upper"), (flat.mean(0), *spread), strict=True))


def _movement(own: pd.DataFrame, before: pd.DataFrame) -> Iterator[str]:
    size = own["difference"].abs().dropna()
    if size.empty:
        yield "They have no year in common."
        return
    is_real = size > BY_CHANCE * own["mc_error"][size.index]
    if not is_real.any():
        yield "No proportion differs by more than Monte Carlo error."
        return
    outside = f", and {own['outside'].sum()} lie outside the earlier interval" if own["outside"].notna().any() else ""
    yield f"Of {len(size)} proportions, {is_real.sum()} differ by more than {BY_CHANCE} Monte Carlo errors{outside}."
    (year, age), by_year = size[is_real].idxmax(), size.groupby("year").sum() / 2
    row, when = own.loc[year, age], f" in {year}" if year else ""
    sds = f", or {abs(row['in_sds']):.1f} SDs" if np.isfinite(row["in_sds"]) else ""
    yield (
        f"The largest move is at age {age}{when}: from {before['proportion'][year, age]:.3f} to "
        f"{row['proportion']:.3f}{sds}."
    )
    if len(by_year) > 1:
        most = ", ".join(f"{share:.1%} in {year}" for year, share in by_year.nlargest(3).items())
        yield f"The share of the catch that moved to another age is largest in these years: {most}."


def _changes(old: Fit, new: Fit) -> Iterator[str]:
    yield from changes_of_samples(old.samples, new.samples)
    before, after = (json.loads(fit.settings.to_json()) for fit in (old, new))
    if changed := [f"{name} {before[name]} to {after[name]}" for name in after if before.get(name) != after[name]]:
        yield f"Settings: {listed([one if len(one) < 80 else one.split()[0] for one in changed], 12)}."
    if old.tree.attrs.get("code") != new.tree.attrs.get("code"):
        yield "They were made by different versions of bayes-alk."


def changes_of_samples(old: Samples, new: Samples) -> Iterator[str]:
    """Sentences on how the `new` fish differ from the `old`."""
    if old == new:
        yield "The fish are the same."
        return
    for verb, one, other in (("Added", new, old), ("Dropped", old, new)):
        if (own := ~np.isin(one.years, other.years)).any():
            counts = f"{fish(one.measured[own].sum())} fish measured and {fish(one.aged[own].sum())} aged"
            yield f"{verb}: {one.name_years(one.years[own])}, with {counts}."
        if groups := [name for name in one.groups if name not in other.groups]:
            yield f"{verb}: the groups {listed(groups)}."
    same_ages, same_bins = np.array_equal(old.ages, new.ages), np.array_equal(old.edges, new.edges)
    if not same_ages:
        yield f"The ages were {old.ages[0]}-{old.ages[-1]}+, and are {new.ages[0]}-{new.ages[-1]}+."
    if not same_bins:
        spans = (f"{len(one.midpoints)} from {one.edges[0]:g} to {one.edges[-1]:g}" for one in (old, new))
        yield "The length bins were {}, and are {}.".format(*spans)
    years, *places = np.intersect1d(old.years, new.years, return_indices=True)
    for kind, is_alike in (("aged", same_ages and same_bins), ("measured", same_bins)):
        before, after = (getattr(one, kind)[at] for one, at in zip((old, new), places, strict=True))
        inner = tuple(range(1, before.ndim))
        is_same = np.isclose(before, after).all(inner) if is_alike else np.isclose(before.sum(inner), after.sum(inner))
        if not is_same.all():
            totals = f"{fish(before[~is_same].sum())} before, and {fish(after[~is_same].sum())} now"
            yield f"The fish {kind} in {new.name_years(years[~is_same])} have changed: {totals}."
