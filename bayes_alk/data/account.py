"""What became of each row and column of the tables, in sentences."""

import pandas as pd

from bayes_alk.text import fish, listed

ROW_ACCOUNT = ["source", "outcome", "rows", "fish"]
COLUMN_ACCOUNT = ["source", "column", "role"]
USED, UNUSED = "used", "unused"
MOST_SOURCES = 8


def describe_rows(table: pd.DataFrame) -> list[str]:
    """Rows read = rows used + rows left out, for each source, or for all together if there are many."""
    sources, lines = table["source"].nunique(), []
    table = table.assign(source=f"{sources} tables") if sources > MOST_SOURCES else table
    for source, rows in table.groupby("source", sort=False):
        fates = rows.groupby("outcome", sort=False)[["rows", "fish"]].sum()
        used, out = fates["rows"][USED], fates.drop(USED)
        reasons = [
            f"{reason}: {int(row['rows']):,}" + (f" with {fish(row['fish'])} fish" if row["fish"] else "")
            for reason, row in out.iterrows()
        ]
        line = f"{source}: {fates['rows'].sum():,} rows read = {used:,} used + {out['rows'].sum():,} left out"
        lines.append(line + (f" ({'; '.join(reasons)})." if reasons else "."))
    return lines


def describe_columns(table: pd.DataFrame) -> list[str]:
    """Each source's columns by role. Sources that are alike share a sentence."""
    sources: dict[str, list[str]] = {}
    for source, columns in table.drop_duplicates().groupby("source", sort=False):
        by_role = {role: list(map(repr, own["column"])) for role, own in columns.groupby("role", sort=False)}
        unused = by_role.pop(UNUSED, [])
        parts = [f"{role} from {_names(role, names)}" for role, names in by_role.items()]
        if "length" in by_role and not any(role.startswith(("count", "number")) for role in by_role):
            parts.append("one fish a row")
        sources.setdefault("; ".join(parts) + (f". Unused: {', '.join(unused)}." if unused else "."), []).append(source)
    return [f"{listed(names, 2)}: {sentence}" for sentence, names in sources.items()]


def _names(role: str, names: list[str]) -> str:
    return f"{names[0]} to {names[-1]}" if role.startswith("counts by") and len(names) > 2 else ", ".join(names)
