"""What another sampling plan would give."""

import pandas as pd
from matplotlib.figure import Figure

from bayes_alk.planning.resampling import mean_cv
from bayes_alk.plots import style
from bayes_alk.text import named


@style.styled
def precision(resampled: pd.DataFrame) -> Figure:
    """From `resample_survey`: the mean CV of the main ages, against the hauls and the otoliths that it takes."""
    means, ages = mean_cv(resampled)
    figure = style.Plot(figsize=(style.WIDTH, 4))
    axes = figure.subplots(1, 2, sharey=True)
    for at, (limit, rows) in enumerate(means.groupby("per_bin")):
        label = f"{limit} otolith{'s' * (limit != 1)} a bin"
        for ax, effort in zip(axes, ("hauls", "otoliths"), strict=True):
            ax.plot(rows[effort], 100 * rows["cv"], marker=style.MARKERS[at % len(style.MARKERS)], ms=5, label=label)
    axes[0].set(xlabel="Hauls", ylabel=f"Mean CV of {named('age', ages)} (%)", xlim=(0, None), ylim=(0, None))
    axes[1].set(xlabel="Otoliths read", xlim=(0, None))
    style.legend(figure, axes)
    return figure
