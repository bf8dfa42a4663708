"""The chances of each age for single fish."""

import numpy as np
import pandas as pd
import pytest
from helpers import fit

import bayes_alk as alk

AGED = [[[3, 1], [1, 4]], [[1, 0], [1, 2]]]
SAMPLES = alk.Samples.from_counts(AGED, [[50, 70], [9, 9]], bins=[10, 20, 30], ages=(1, 2), years=[2001, 2002])


def test_each_row_takes_its_years_key_and_keeps_its_place():
    fish = pd.DataFrame({"year": [2002, 2001, 2001, 1999, 2001], "length": [12, 25, np.nan, 12, 11]}, list("abcde"))
    with pytest.warns(alk.FitWarning, match="2 fish get no age"):
        found = alk.age_probabilities(fit(SAMPLES, "forward", "mle"), fish.assign(count=[2.5, 1, 1, 1, 0], age=2))
    expected = pd.DataFrame([[0.5, 0.5], [0.2, 0.8], [np.nan] * 2, [np.nan] * 2, [0.75, 0.25]], fish.index, [1, 2])
    pd.testing.assert_frame_equal(found, expected, check_names=False)


def test_a_posterior_gives_the_mean_of_its_dirichlet(tmp_path):
    (tmp_path / "fish.csv").write_text("Year;TL\n2001;25,5\n")
    found = alk.age_probabilities(fit(SAMPLES, "forward", "exact", priors={"age_at_length": 1}), tmp_path / "fish.csv")
    assert found.to_numpy()[0] == pytest.approx([2 / 7, 5 / 7], abs=0.025)
