"""``bayes-alk impute``."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import bayes_alk as alk
from bayes_alk.cli import options as flags
from bayes_alk.cli.analysis import tell, telling_warnings
from bayes_alk.cli.reading import Values, add_option
from bayes_alk.files import require_distinct, write_table
from bayes_alk.text import as_cell


def impute(
    results: Annotated[Path, Argument(metavar="DIR", help="A saved fit, or its folder.")],
    fish: Annotated[
        Path, Argument(metavar="FISH", help="A table with a length column, and year if the fit has years.")
    ],
    *,
    out: Annotated[Path, Option(metavar="FILE", help="The fish with age_1, age_2 and so on, as CSV.")],
    imputations: Annotated[int, Option(metavar="N")] = 20,
    seed: Annotated[int | None, Option(metavar="N", min=0, help="Makes the run repeatable.")] = None,
    group: Annotated[Values, Option(metavar="COLUMN", help="Repeatable. [default: the fit's own]")] = None,
    column: Annotated[Values, Option(metavar="ROLE=NAME", help="Such as length=FL. Repeatable.")] = None,
    unused: Annotated[Values, Option(metavar="COLUMN", help="A column that plays no part. Repeatable.")] = None,
    where: Annotated[Values, Option(metavar="COLUMN=VALUES", help="Keep rows. Repeatable.")] = None,
    missing: Annotated[Values, Option(metavar="VALUE", help="One more value that means not known.")] = None,
    unit: Annotated[str | None, Option(metavar="mm|cm|in")] = None,
    year: Annotated[int | None, Option("--year", metavar="YEAR", help="Of a file with no year column.")] = None,
    sheet: Annotated[str | None, Option(metavar="NAME")] = None,
    encoding: Annotated[str | None, Option(metavar="NAME")] = None,
    decimal: Annotated[str | None, Option(metavar=".|,")] = None,
) -> None:
    """Give ages to the fish that were only measured, several times over."""
    import pandas as pd

    require_distinct(out, fish, results, results / "posterior.nc")
    simple = {"unit": unit, "year": year, "sheet": sheet, "encoding": encoding, "decimal": decimal}
    options: dict[str, Any] = flags.given(simple | {"group": ",".join(group) if group else None})
    for flag, values in (("column", column), ("unused", unused), ("where", where), ("missing", missing)):
        for value in values or []:
            add_option(options, flag, value)
    with telling_warnings():
        table = alk.impute_ages(alk.load(results), fish, imputations, seed=seed, **options)
    for at in range(table.shape[1] - imputations):
        cells = table.iloc[:, at].astype(object)
        # A negative number is no formula.
        is_text = pd.to_numeric(cells, errors="coerce").isna() & cells.notna()
        table.isetitem(at, cells.where(~is_text, cells.astype(str).map(as_cell, na_action="ignore")))
    write_table(table.rename(columns=as_cell), out)
    tell(f"Wrote {len(table):,} fish with {imputations} ages each to {out}.")
