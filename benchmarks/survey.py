"""Tables 4-6 of Aanes and Volstad (2015) on the synthetic cod population, as docs/accuracy.md reports them."""

import argparse

from bayes_alk import CodPopulation
from bayes_alk.stats.survey import ESTIMATORS
from bayes_alk.studies.study import LAST_AGE, compare_estimators


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--surveys", type=int, default=400)
    parser.add_argument("--estimators", nargs="*", default=ESTIMATORS)
    parser.add_argument("--models", nargs="*", default=["forward exact"], help="such as 'fial nuts'")
    parser.add_argument("--draws", type=int, help="one chain of so many draws, in place of the models' defaults")
    options = parser.parse_args()
    sampling = {"chains": 1, "draws": options.draws, "max_draws": options.draws} if options.draws else None
    study = compare_estimators(
        CodPopulation(), options.surveys, estimators=options.estimators, models=options.models, sampling=sampling
    )
    print(study.overall().round(3).to_string())
    by_age = study.by_age().query(f"age <= {LAST_AGE}")
    for figure in ("sd", "bias", "coverage"):
        print(f"\n{figure}\n{by_age.pivot(index='estimator', columns='age', values=figure).round(4).to_string()}")


if __name__ == "__main__":
    main()
