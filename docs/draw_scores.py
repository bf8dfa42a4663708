"""Draw the README's figure from the table of real stocks in accuracy.md."""

from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from bayes_alk.plots import style

DOCS = Path(__file__).parent
PANELS = {
    "Scattered": "Scattered years without ages",
    "Thin": "A quarter of the ages",
    "Long gap": "A long gap without ages",
    "Last three": "Only the last three years aged",
    "Size limit": "A new size limit, no ages",
    "Half the hauls: gap": "Half the hauls, no ages",
    "Half the hauls: aged": "Half the hauls, aged years",
    "By sex": "By sex, years without ages",
}


def scores() -> pd.DataFrame:
    """The first table of stocks, which is of the proportions."""
    lines = (DOCS / "accuracy.md").read_text(encoding="utf-8").partition("| Stock |")[2].partition("\n\n")[0]
    heading, _, *rows = (
        [cell.strip(" *") for cell in line.split("|")[1:-1]] for line in f"| Stock |{lines}".splitlines()
    )
    return pd.DataFrame(rows, columns=heading).set_index("Stock").apply(pd.to_numeric)


@style.styled
def draw(table: pd.DataFrame) -> Figure:
    """A panel for each design, with a line for each stock that has it."""
    figure, stocks = Figure(figsize=(11, 6)), table.drop(["Median", "Worst"]).sort_values("Scattered", ascending=False)
    for ax, (column, title) in zip(figure.subplots(2, 4, sharex=True, sharey=True).flat, PANELS.items(), strict=True):
        ratio = stocks[column]
        colours = [style.RED if value > 1 else style.BLUE for value in ratio]
        ax.hlines(stocks.index, 1, ratio, colours, linewidth=2)
        ax.scatter(ratio, stocks.index, c=colours, zorder=3)
        ax.axvline(1, color=style.GREY, linewidth=1)
        ax.set_title(f"{title}\nmedian {table.loc['Median', column]:.2f}", fontsize=9)
        ax.set_xlim(0, 0.1 + table.max(axis=None))
    figure.supxlabel("Catch put in a wrong age, as a multiple of the usual key's. Below 1 is a gain.")
    return figure


if __name__ == "__main__":
    (DOCS / "scores.png").write_bytes(style.png(draw(scores())))
