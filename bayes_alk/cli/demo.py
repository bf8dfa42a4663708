"""``bayes-alk demo``."""

from pathlib import Path
from typing import Annotated

from typer import Option

import bayes_alk as alk
from bayes_alk.cli import options as flags
from bayes_alk.cli.analysis import analyse, conclude
from bayes_alk.files import write_table


def demo(
    out: flags.Out = Path("bayes-alk-demo"),
    seed: Annotated[int, Option(metavar="N", min=0, help="Another seed gives another stock.")] = 1,
    quiet: flags.Quiet = False,
) -> None:
    """Fit a simulated stock with gaps in its ageing, and show the truth beside the estimate."""
    simulation = alk.simulate(seed=seed)
    page = {"title": "A simulated stock", "truth": simulation.truth["proportion"].to_numpy()}
    result = analyse(simulation.samples, {"seed": seed}, out, quiet=quiet, report=page)
    # These names are the demo's own, so that it cannot overwrite a user's ages.csv.
    for name, table in (("ages", simulation.ages), ("lengths", simulation.lengths), ("truth", simulation.truth)):
        write_table(table, out / f"simulated_{name}.csv")

    both = result.summary().assign(truth=simulation.truth["proportion"])
    gap = both["year"].isin(simulation.samples.gap_years)
    both["cell"] = both["proportion"].map("{:.2f}".format) + both["truth"].map(" ({:.2f})".format)
    both["year"] = both["year"].astype(str) + gap.map({True: "*", False: " "})
    lines = [
        f"Proportion at age by the {result.settings.model} model: estimate (truth). * No fish was aged that year.",
        both.pivot(index="year", columns="age", values="cell").to_string(),
    ]
    for kind, rows in (("with ages", both[~gap]), ("without ages", both[gap])):
        misassigned = (rows["proportion"] - rows["truth"]).abs().sum() / rows["year"].nunique() / 2
        inside = rows["truth"].between(rows["lower"], rows["upper"])
        lines.append(
            f"Years {kind}: {misassigned:.1%} of the catch is put in a wrong age, and the 95% interval holds the truth "
            f"{inside.sum()} times in {len(rows)}."
        )
    conclude(result, "\n".join(lines))
