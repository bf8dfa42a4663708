"""Draw the figure of keys.md: what a borrowed key does to a strong year class."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import norm

from bayes_alk.plots import style

AGES, LENGTHS = np.arange(1, 5), np.linspace(10, 62, 261)
MEANS = np.array([21, 32, 40, 46])
YEARS = {"Year 1": np.array([0.35, 0.45, 0.08, 0.12]), "Year 2": np.array([0.2, 0.14, 0.6, 0.06])}


@style.styled
def draw() -> Figure:
    """Each year's lengths and key, and the second year's ages by either key."""
    figure, labels = style.canvas(10, 5), [f"Age {age}" for age in AGES]
    axes = figure.subplot_mosaic("abe;cde", width_ratios=(1, 1, 0.9))
    at_age = norm.pdf(LENGTHS, MEANS[:, None], 0.11 * MEANS[:, None])
    first, second = joints = [shares[:, None] * at_age for shares in YEARS.values()]
    for year, joint, above, below in zip(YEARS, joints, "ab", "cd", strict=True):
        axes[above].stackplot(LENGTHS, 100 * joint, labels=labels)
        axes[above].set(title=f"{year}: the lengths", ylabel="Fish in each cm (%)", ylim=(0, 7))
        axes[below].stackplot(LENGTHS, joint / joint.sum(0))
        axes[below].set(title=f"{year}: the key", xlabel="Length (cm)", ylabel="Share of each age", ylim=(0, 1))
        for ax in (axes[above], axes[below]):
            ax.axvline(35, color="black", lw=1, ls=":")
            ax.set_xlim(14, 56)
    borrowed = (first / first.sum(0)) @ second.sum(0)
    axes["e"].bar(AGES - 0.2, YEARS["Year 2"], 0.4, color="#333333", label="The truth")
    axes["e"].bar(AGES + 0.2, borrowed / borrowed.sum(), 0.4, color="#bbbbbb", label="By year 1's key")
    axes["e"].set(title="Year 2: the age composition", xlabel="Age", ylabel="Proportion", xticks=AGES, ylim=(0, 0.72))
    axes["e"].legend(loc="upper left")
    figure.legend(*axes["a"].get_legend_handles_labels(), loc="outside upper left", ncols=4)
    return figure


if __name__ == "__main__":
    Path(__file__).with_name("borrowed-key.png").write_bytes(style.png(draw()))
