"""Whether the draws can be trusted, and if not, where and what to try."""

from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
import xarray as xr

from bayes_alk.data.samples import Samples
from bayes_alk.messages import listed, named
from bayes_alk.models.outputs import Outputs, cell_draws, cell_years, noise_in
from bayes_alk.models.settings import Settings
from bayes_alk.stats.diagnostics import diagnose, largest_r_hat

MOST_RHAT = 1.01
LEAST_ESS = 400
MOST_DIVERGENT = 0.001
# Growth and the other parameters are means to the composition, and are held to a looser bound.
MOST_OTHER_RHAT = 1.05
MOST_PLACES, MOST_CELLS = 8, 30
# Chains are in different modes from this R-hat, if their means also differ this many times more, in variance, than the
# means of a few batches within each lead one to expect.
APART_RHAT, STEADILY_APART, BATCHES = 1.15, 100, 5


@dataclass(frozen=True)
class Convergence:
    """R-hat and ESS for each year and age, the largest R-hat of each other variable, and the divergences.

    `worst` has the means by (chain, batch of draws) of the proportion with the largest R-hat. In a fit by groups,
    `failed_cells` says which cells have a proportion that fails.
    """

    cells: xr.Dataset
    other_rhat: dict[str, float]
    divergences: int
    draws: int
    worst: xr.DataArray | None = None
    failed_cells: xr.DataArray | None = None

    @classmethod
    def of(cls, posterior: xr.Dataset, divergences: int, outputs: type[Outputs] = Outputs) -> "Convergence":
        composition = posterior["age_composition"]
        template = composition.isel(chain=0, draw=0, drop=True)
        figures = vars(diagnose(composition.to_numpy()))
        failed = None
        if outputs.has_groups:
            # A year and age is as reliable as its worst cell.
            year = posterior["year"].to_numpy().searchsorted(cell_years(posterior))
            by_cell = vars(diagnose(cell_draws(posterior, "composition")))
            for name, figure in by_cell.items():
                (np.fmax if name == "r_hat" else np.fmin).at(figures[name], year, figure)
            if "cell" in posterior.dims:
                failed = posterior["cell_year"].copy(data=_fails(by_cell).any(1))
        cells = xr.Dataset({name: template.copy(data=figure) for name, figure in figures.items()})
        others = posterior.drop_vars(["age_composition", *outputs.unchecked], errors="ignore")
        others = others.drop_dims(noise_in(others))
        other = {str(name): largest_r_hat(draws.to_numpy()) for name, draws in others.items()}
        draws = posterior.sizes["chain"] * posterior.sizes["draw"]
        slowest = composition.isel(cells["r_hat"].fillna(0).argmax(...))
        batches = slowest.coarsen(draw=max(slowest.sizes["draw"] // BATCHES, 1), boundary="trim").mean()  # type: ignore[attr-defined]
        return cls(cells, other, divergences, draws, batches, failed)

    @cached_property
    def unreliable(self) -> xr.DataArray:
        return _fails(self.cells)

    @property
    def unsettled(self) -> list[str]:
        return [name for name, rhat in self.other_rhat.items() if rhat > MOST_OTHER_RHAT]

    @property
    def diverges(self) -> bool:
        return self.divergences > MOST_DIVERGENT * self.draws

    @property
    def has_mixed(self) -> bool:
        return not (self.unreliable.any() or self.unsettled)

    @property
    def holds(self) -> bool:
        return self.has_mixed and not self.diverges

    @property
    def rhat(self) -> float:
        return float(self.cells["r_hat"].max())

    @property
    def ess(self) -> float:
        return float(min(self.cells["ess_bulk"].min(), self.cells["ess_tail"].min()))

    @property
    def in_different_modes(self) -> bool:
        """Chains that wander also differ, but not steadily."""
        if not self.rhat > APART_RHAT or self.draws < 1000 or self.worst is None:
            return False
        means = self.worst.to_numpy()
        return bool(means.shape[1] * means.mean(1).var() > STEADILY_APART * means.var(1).mean())

    def figures(self) -> str:
        return (
            f"largest R-hat {self.rhat:.3f}, smallest bulk ESS {float(self.cells['ess_bulk'].min()):.0f}, "
            f"smallest tail ESS {float(self.cells['ess_tail'].min()):.0f}, "
            f"{self.divergences} of {self.draws:,} draws divergent"
        )

    def explain(self, samples: Samples, settings: Settings, *, stuck: bool = False) -> str:
        """Which years and ages failed the checks, and what to try."""
        lines, advice = [], []
        failed = self.unreliable.transpose(..., "age")
        years_by_ages: dict[str, list[int]] = {}
        for year, row in zip(failed[failed.dims[0]].to_numpy(), failed.to_numpy(), strict=True):
            if row.any():
                years_by_ages.setdefault("all ages" if row.all() else named("age", samples.ages[row]), []).append(year)
        if len(years_by_ages) > MOST_PLACES:
            ages = named("age", samples.ages[failed.to_numpy().any(0)])
            years_by_ages = {f"{int(failed.sum())} proportions among {ages}": [*chain(*years_by_ages.values())]}
        if years_by_ages:
            places = "; ".join(f"{ages} in {samples.name_years(years)}" for ages, years in years_by_ages.items())
            lines.append(f"Do not rely on: {places}.")
            if (cells := self.failed_cells) is not None and cells.any() and not cells.all():
                own = cells[cells.to_numpy()]
                names = map("{} in {}".format, own["cell_group"].to_numpy(), own["cell_year"].to_numpy())
                lines.append(f"Of the {cells.size:,} cells, only these fail: {listed(names, MOST_CELLS)}.")
        if self.in_different_modes and self.worst is not None and len(self.worst) > 1:
            lines.append(_two_answers(self.worst, samples))
        if self.unsettled:
            reach = "which affects every year" if years_by_ages else "though they agree about the age composition"
            lines.append(f"The chains disagree about {', '.join(self.unsettled)}, {reach}.")
        if settings.length_sample_size == "counts" and samples.measured.sum(1).max() > 5000:
            advice.append("a smaller --length-sample-size, since measured fish are seldom independent")
        return self.failure(
            lines, [*advice, "a younger plus group (--ages)"], ("--target-accept", "--draws, --max-draws"), stuck=stuck
        )

    def failure(self, findings: list[str], remedies: list[str], options: tuple[str, str], *, stuck: bool) -> str:
        """The verdict around a model's own findings and remedies. `options` name the step size and the draws."""
        lines, advice = [f"Not converged: {self.figures()}.", *findings], []
        if self.diverges:
            lines.append(
                "Divergent draws mean that the sampler missed part of the posterior, so any year may be biased."
            )
            advice.append(f"a higher {options[0]}")
        if not stuck:
            advice.append(f"more draws ({options[1]})")
        else:
            lines.append("The chains stay apart, so longer sampling is unlikely to help.")
        return " ".join([*lines, f"Try {'; or '.join(advice + remedies)}."])


def _fails(figures: Any) -> Any:
    return ~((figures["r_hat"] <= MOST_RHAT) & (figures["ess_bulk"] >= LEAST_ESS) & (figures["ess_tail"] >= LEAST_ESS))


def _two_answers(worst: xr.DataArray, samples: Samples) -> str:
    means = np.sort(worst.mean("draw").to_numpy())
    low, high = np.split(means, [np.diff(means).argmax() + 1])
    year = next(worst[dim] for dim in ("year", "aged_year") if dim in worst.coords)
    return (
        "The chains found two answers, and cannot tell which is more probable: the proportion of age "
        f"{int(worst['age'])} in {samples.name_years(year)} is {low.mean():.3f} by {len(low)} of the chains and "
        f"{high.mean():.3f} by {len(high)}."
    )
