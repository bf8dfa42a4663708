"""How far the bluefin study's base case hangs on inputs in which it may differ from the paper's. See docs/study.md."""

from dataclasses import replace

import numpy as np

import bayes_alk as alk

RUNS = 20


def main() -> None:
    base = alk.scenario(1)
    fishing = base.by_year_and_age("fishing_mortality")
    noise = np.random.default_rng(0).normal(size=fishing.shape)
    stocks = {
        "as it is": base,
        **{f"F scattered by {sd}": replace(base, fishing_mortality=fishing * np.exp(sd * noise)) for sd in (0.3, 0.6)},
        "no ageing error": replace(base, sampling=replace(base.sampling, ageing_cv=0)),
    }
    for name, stock in stocks.items():
        table = alk.study(runs=RUNS, stock=stock, seed=1, progress=False).efficiency()
        print(name, table[["method", "rmse", "efficiency", "efficiency_se"]].round(3), sep="\n")


if __name__ == "__main__":
    main()
