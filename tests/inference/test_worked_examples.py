"""Published examples of the likelihoods that FSA, ALKr and mixdist maximise. These need no files, and always run.

Two are not of fish. A table with a cheap and a dear classification is an age-length key, whatever it counts.
"""

import numpy as np
import pandas as pd
import pytest
from helpers import composition, fit, normal_key

import bayes_alk as alk

# Kadane (1985, Journal of Econometrics 29: 47-67): households by victimisation at two visits. The first stands for age
# and the second for length. Schafer's cvam prints the estimates.
BOTH, FIRST_ONLY, SECOND_ONLY = np.array([[392, 55], [76, 38]]), [33, 9], [31, 7]
ESTIMATES = np.array([[0.69712335, 0.09863044], [0.13578303, 0.06846318]])
GRID = {"bins": [10, 20, 30], "ages": (1, 2)}


def test_fial_with_all_three_kinds_of_sample():
    samples = alk.Samples.from_counts(BOTH, BOTH.sum(0) + SECOND_ONLY, age_only=FIRST_ONLY, **GRID)
    result = fit(samples, "fial", "mle", starts=2)
    joint = composition(result)[0][:, None] * result.posterior["length_at_age"].squeeze().to_numpy()
    assert joint == pytest.approx(ESTIMATES, abs=1e-6)
    chances = alk.age_probabilities(result, pd.DataFrame({"length": [15, 25]})).to_numpy()
    assert chances[:, 0] == pytest.approx([0.8369768, 0.5902705], abs=1e-6)


def test_the_forward_key_once_the_age_only_households_are_placed():
    """At the maximum, giving those their expected lengths leaves the estimate where it is."""
    placed = BOTH + np.array([[28.90978, 4.090215], [5.983207, 3.016793]])
    result = fit(alk.Samples.from_counts(placed, placed.sum(0) + SECOND_ONLY, **GRID), "forward", "mle")
    assert composition(result)[0] == pytest.approx(ESTIMATES.sum(1), abs=1e-6)


def test_the_inverse_key_on_the_linkage_counts():
    """The first example of Dempster, Laird and Rubin (1977) has chances (2 + t, 1 - t, 1 - t, t) / 4, which is a
    mixture of two known keys. Its estimate is the root of 197 t^2 - 15 t - 68."""
    key = np.array([[300, 0, 0, 100], [200, 100, 100, 0]])
    aged, measured = [key, 0 * key], [key.sum(0), [125, 18, 20, 34]]
    samples = alk.Samples.from_counts(aged, measured, years=[2001, 2002], bins="10:50:10", ages=(1, 2))
    row = fit(samples, "inverse", "mle", fixed_key=True, starts=2).summary().iloc[2]
    assert row["proportion"] == pytest.approx(0.6268215, abs=1e-6)
    assert row["sd"] == pytest.approx(0.0515, abs=1e-4)


@pytest.mark.parametrize(("apart", "share", "efficiency"), [(0.75, 0.5, 0.1243), (2, 0.1, 0.4113), (3, 0.3, 0.7897)])
def test_the_mixtures_standard_error_by_morton_and_bravingtons_table_a1(apart, share, efficiency):
    """The table gives what a length is worth as a share of an age, for two ages so many SDs `apart`."""
    growth, edges = alk.Growth([1, 2], [50, 50 + 4 * apart], [4, 4]), np.arange(28, 84.1, 0.125)
    lengths = 10_000 * np.array([share, 1 - share]) @ normal_key([50, 50 + 4 * apart], [4, 4], edges)
    samples = alk.Samples.from_counts(None, lengths, bins=edges, ages=(1, 2))
    row = fit(samples, "mixture", "mle", growth=growth, starts=1).summary().iloc[0]
    assert row["proportion"] == pytest.approx(share, abs=1e-4)
    assert share * (1 - share) / 10_000 / row["sd"] ** 2 == pytest.approx(efficiency, abs=3e-4)
