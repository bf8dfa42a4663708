"""Lengths of another type, converted on reading."""

import numpy as np
import pandas as pd
import pytest
from helpers import command

import bayes_alk as alk

FORK = pd.DataFrame({"length_mm": np.arange(201, 600, 7), "age": np.arange(57) // 15 + 1})
GRID = {"ages": "1:4", "bins": "20:70:5", "bin_unit": "cm"}


@pytest.mark.parametrize(
    ("relation", "function"),
    [
        ("4+1.08*L", lambda x: 4 + 1.08 * x),
        ("1.3*L^0.97", lambda x: 1.3 * x**0.97),
        ("L/0.9 - 2", lambda x: x / 0.9 - 2),
    ],
)
def test_they_are_binned_as_if_the_file_had_held_them(relation, function):
    found = alk.read_samples(FORK, convert_length=relation, **GRID)
    expected = np.histogram2d(FORK["age"], function(FORK["length_mm"]) / 10, [np.arange(1, 6), np.arange(20, 71, 5)])
    np.testing.assert_array_equal(found.aged[0], expected[0])
    assert any(f"converted to {relation}" in note for note in found.notes)


def test_one_file_can_be_converted_to_suit_the_other(tmp_path, capsys):
    FORK.rename(columns={"length_mm": "fork_length_mm"}).to_csv(tmp_path / "ages.csv", index=False)
    pd.DataFrame({"total_length_mm": 1.1 * FORK["length_mm"]}).to_csv(tmp_path / "lengths.csv", index=False)
    files = tmp_path / "ages.csv", "--lengths", tmp_path / "lengths.csv"
    assert "different types" in command(capsys, "check", *files).out
    assert "different types" not in command(capsys, "check", *files, "--convert-length", "ages:1.1*L").out
    samples = alk.read_samples(files[0], files[2], convert_length="ages:1.1*L", **GRID)
    np.testing.assert_array_equal(samples.aged.sum(1), samples.measured)


@pytest.mark.parametrize(("relation", "message"), [("TL = FL + 2", "write it as"), ("L-300", "own unit")])
def test_a_relation_that_cannot_serve_is_refused(relation, message):
    with pytest.raises(alk.InputError, match=message):
        alk.read_samples(FORK, convert_length=relation)


def test_fish_that_are_given_ages_are_converted_as_the_fit_was():
    fit = alk.fit(alk.read_samples(FORK, convert_length="1.1*L", **GRID), "forward", "mle", progress=False)
    plain = alk.fit(alk.read_samples(FORK.assign(length_mm=1.1 * FORK["length_mm"]), **GRID), "forward", "mle")
    fish = FORK[["length_mm"]]
    pd.testing.assert_frame_equal(alk.age_probabilities(fit, fish), alk.age_probabilities(plain, 1.1 * fish))
