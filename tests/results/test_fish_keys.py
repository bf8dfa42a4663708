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


class TestReadAsTheFitDid:
    FISH = pd.DataFrame({"year": 2001, "TL": [120, 130, 250, 260, 140, 270], "rings2": [1, 1, 2, 2, 99, 99]})
    OPTIONS = {"columns": {"age": "rings2"}, "missing": "age=99", "unit": "mm"}  # noqa: RUF012

    @pytest.fixture(params=["in memory", "saved"])
    def result(self, request, tmp_path):
        samples = alk.read_samples(self.FISH, **self.OPTIONS, bins="10:30:10", bin_unit="cm")
        result = fit(samples, "forward", "mle")
        result.save(tmp_path / "fit.nc")
        return alk.load(tmp_path / "fit.nc") if request.param == "saved" else result

    def test_columns_missing_values_and_units_hold(self, result):
        assert alk.age_probabilities(result, self.FISH)[1].tolist() == [1, 1, 0, 0, 1, 0]

    def test_a_table_with_its_own_names_is_read_by_them(self, result):
        other = pd.DataFrame({"year": 2001, "length_cm": [25, 12]})
        assert alk.age_probabilities(result, other)[1].tolist() == [0, 1]

    def test_an_option_overrides_the_fits(self, result):
        assert alk.age_probabilities(result, self.FISH.assign(TL=[12] * 5 + [25]), unit="cm")[1].sum() == 5

    def test_read_ages_are_kept_and_the_code_for_none_is_filled(self):
        samples = alk.read_samples(self.FISH, **self.OPTIONS, bins="10:30:10", bin_unit="cm")
        result = fit(samples, "forward", "exact", priors={"age_at_length": 1e-3})
        assert alk.impute_ages(result, self.FISH, 1, seed=1)["age_1"].tolist() == [1, 1, 2, 2, 1, 2]


@pytest.mark.parametrize("model", ["forward", "inverse", "fial"])
def test_an_aged_fish_in_a_bin_with_no_measured_fish(model):
    samples = alk.Samples.from_counts([[[4, 1, 0], [0, 3, 2]]], [[30, 10, 0]], bins=[10, 20, 30, 40], ages=(1, 2))
    found = fit(samples, model, "mle").summary()["proportion"].to_numpy()
    assert found.sum() == pytest.approx(1)
    if model == "forward":
        assert found == pytest.approx([(30 + 10 / 4) / 40, 10 * 3 / 4 / 40])
