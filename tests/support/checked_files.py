"""Invented fish, and ways to follow the advice that the `check` fixture returns."""

import numpy as np
import pandas as pd


def invented_fish():
    """Three years of two vessels' three hauls, with twenty fish a haul."""
    rng = np.random.default_rng(5)
    fish = pd.MultiIndex.from_product([[2019, 2020, 2021], ["A", "B"], [1, 2, 3], range(20)]).to_frame(index=False)
    fish = fish.set_axis(["year", "vessel", "haul", "age"], axis="columns")
    fish["age"] = rng.choice([1, 2, 3, 4], len(fish), p=[0.4, 0.3, 0.2, 0.1])
    return fish.assign(length=np.round(12 + 7 * fish["age"] + rng.normal(0, 2, len(fish))).astype(int))


BY_HAUL = invented_fish()
FISH = BY_HAUL[["year", "length", "age"]]
BY_AGE = FISH["age"].value_counts().sort_index().tolist()
N = len(FISH)


def csv(table, **options):
    return table.to_csv(**{"index": table.index.name is not None, "lineterminator": "\n", **options})


def follow(check, files, advice, flags=""):
    """The message must offer the flags in `advice`, and they must settle it."""
    _, message = check(flags, **files)
    assert advice in message
    samples, message = check(f"{flags} {advice}", **files)
    assert message == ""
    return samples


def clean(check, flags="", **files):
    samples, message = check(flags, **files)
    assert message == ""
    return samples


def by_age(samples):
    return samples.aged.sum((0, 2)).round(6).tolist()
