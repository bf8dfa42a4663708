"""``bayes-alk check``."""

import bayes_alk as alk
from bayes_alk.cli.reading import reads_samples


@reads_samples
def check(
    samples: "alk.Samples",
) -> None:
    """Show what the files hold and whether the models' assumptions suit them, without fitting."""
    checks = alk.check(samples)
    print(samples, checks, sep="\n\n")
    if len(checks.outliers):
        print("\nOutlying ages (length is the bin's lower edge, and distance is in SDs)")
        print(checks.outliers.round({"distance": 1}).to_string(index=False))
