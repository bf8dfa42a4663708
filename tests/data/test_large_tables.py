"""A large table is read with its like rows merged, or refused for its size."""

import numpy as np
import pandas as pd
import pytest

import bayes_alk as alk
from bayes_alk.data.io import table as memory
from bayes_alk.data.reading import rows as shapes


@pytest.fixture
def path(tmp_path):
    rng = np.random.default_rng(2)
    age = rng.integers(1, 5, 3000)
    length = np.round(12 + 7 * age + rng.normal(0, 2, len(age)))
    fish = {
        "id": np.arange(len(age)),
        "year": rng.choice([2001, 2002, np.nan], len(age), p=[0.5, 0.45, 0.05]),
        "haul": rng.integers(1, 4, len(age)),
        "sex": rng.choice(["F", "M", "U"], len(age)),
        "length": length,
        "age": np.where(rng.random(len(age)) < 0.2, age, np.nan),
        "weight": np.where(rng.random(len(age)) < 0.1, 0.01 * length**3 * rng.lognormal(0, 0.1, len(age)), np.nan),
    }
    pd.DataFrame(fish).to_csv(tmp_path / "fish.csv", index=False)
    return tmp_path / "fish.csv"


def test_merging_rows_changes_nothing(path, monkeypatch):
    options = {"where": {"sex": ["F", "M"]}, "group": "sex", "bins": "10:50:2"}
    plain = alk.read_samples(path, **options)
    monkeypatch.setattr(shapes, "MANY_ROWS", 100)
    merged = alk.read_samples(path, **options)
    assert merged.counts.equals(plain.counts)
    assert merged.accounting.equals(plain.accounting)
    assert merged.length_weight == plain.length_weight


def test_too_little_memory_is_named_at_once(path, monkeypatch):
    monkeypatch.setattr(memory, "_allowed", lambda: 1000)
    with pytest.raises(alk.InputError, match=r"fish\.csv is too large.*memory"):
        alk.read_samples(path)
