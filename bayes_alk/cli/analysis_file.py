"""Reading an analysis that is written down in a TOML file."""

import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Any

import bayes_alk as alk
from bayes_alk.cli.options import with_files_read
from bayes_alk.errors import InputError
from bayes_alk.validators import require_choice

if TYPE_CHECKING:
    from bayes_alk.data.samples import Samples


# The keys of each table, and the types that they may have. `fit` checks the other two tables itself.
NUMBER, FILES = (int, float), (str, list, dict)
KEYS: dict[str, dict[str, tuple[type, ...]]] = {
    "data": {
        "age_file": FILES,
        "length_file": FILES,
        **dict.fromkeys(("hauls", "strata", "group_catch"), (str, dict)),
        "group": (str, list),
        "simulate": (int,),
        "ages": (str, list),
        "bins": (str, list),
        "bin_width": NUMBER,
        "bin_unit": (str,),
        **dict.fromkeys(("columns", "where"), (dict,)),
        **dict.fromkeys(("species", "sheet", "missing", "names", "unused", "year", "year_start"), (str, int, list)),
        **dict.fromkeys(("unit", "shape", "encoding", "separator", "decimal", "rows", "age_notation"), (str, list)),
        "upper_bounds": (bool,),
        "random_ages": (bool,),
        "drop_outliers": (bool,),
    },
    "output": {"folder": (str,), "interval": NUMBER, "report": (bool,), "title": (str,)},
}
TABLES = ("data", "fit", "priors", "output")
# These go with the first of them, and `assess` checks their keys.
ASSESSMENT_TABLES = ("assessment", "parameters", "weights", "areas", "indices", "tags")
Tables = dict[str, dict[str, Any]]


def read_analysis(file: Path) -> tuple["Samples", dict[str, Any], dict[str, Any]]:
    """The samples, the keywords of `fit`, and the output table."""
    tables = read_tables(file)
    if "assessment" in tables:
        raise InputError("This is an assessment. Give it to `bayes-alk run` on its own.")
    return read_fish(tables["data"], file), fit_settings(tables, file), tables["output"]


def fit_settings(tables: Tables, file: Path) -> dict[str, Any]:
    settings = dict(tables["fit"])
    if tables["priors"]:
        settings["priors"] = tables["priors"]
    return with_files_read(settings, file.parent)


def read_tables(file: Path) -> Tables:
    try:
        content = tomllib.loads(file.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot read {file}: {error.strerror}.") from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{file.name} is not valid TOML in UTF-8: {error}.") from None
    names = TABLES + ASSESSMENT_TABLES * ("assessment" in content)
    for name, table in content.items():
        require_choice(f"table in {file.name}", name, TABLES + ASSESSMENT_TABLES)
        if name not in names:
            raise InputError(f"In {file.name}, [{name}] is part of an assessment, and there is no [assessment] table.")
        if not isinstance(table, dict):
            raise InputError(f"In {file.name}, {name} must be a table: write [{name}] on a line of its own.")
        if name in KEYS:
            check_keys(name, table, file)
    return {name: content.get(name, {}) for name in names}


def check_keys(name: str, table: dict[str, Any], file: Path) -> None:
    for key, value in table.items():
        require_choice(f"key under [{name}]", key, KEYS[name])
        if type(value) not in KEYS[name][key]:
            kinds = " or ".join(kind.__name__ for kind in KEYS[name][key])
            raise InputError(f"In {file.name}, {key} must be of type {kinds}, not {value!r}.")


def read_fish(table: dict[str, Any], file: Path, tables: list[Any] | None = None) -> "Samples":
    """The samples of a ``[data]`` table. `tables` of ages and lengths stand in for its files."""
    data = dict(table)
    sources = tables or [source_of(data.pop(name, None), file.parent) for name in ("age_file", "length_file")]
    data |= {name: source_of(data[name], file.parent) for name in data.keys() & {"hauls", "strata", "group_catch"}}
    seed, drop = data.pop("simulate", None), data.pop("drop_outliers", False)
    if (seed is not None) == any(source is not None for source in sources):
        raise InputError(f"Under [data], {file.name} must name age_file and length_file, or else a seed to simulate.")
    if seed is not None:
        sources = _simulated(abs(seed), by_sex="group" in data, by_place="lat" in data.get("columns", ()))
    samples = alk.read_samples(*sources, **_reading_options(data))
    return alk.drop_outliers(samples) if drop else samples


def _simulated(seed: int, *, by_sex: bool, by_place: bool) -> list[Any]:
    """The demo's ages and lengths, or a survey's. By sex, the males are a second stock that is a tenth shorter."""
    if by_place:
        survey = alk.simulate_survey(seed=seed)
        return [survey.ages, survey.lengths]
    females = alk.simulate(seed=seed)
    if not by_sex:
        return [females.ages, females.lengths]
    males = alk.simulate(seed=seed + 1)
    return [
        [own.assign(sex="F"), other.assign(sex="M", length=0.9 * other["length"])]
        for own, other in ((females.ages, males.ages), (females.lengths, males.lengths))
    ]


def source_of(entry: Any, folder: Path) -> Any:
    """A path, a table with ``path`` and reading options, or a list of those."""
    from bayes_alk.data.io.source import OPTIONS

    if isinstance(entry, list):
        return [source_of(item, folder) for item in entry]
    if not isinstance(entry, dict):
        return None if entry is None else folder / str(entry)
    for key in entry:
        require_choice("key of a file's table", key, ["path", *OPTIONS])
    if "path" not in entry:
        raise InputError("A file's table needs a path.")
    return alk.Source(
        source_of(entry["path"], folder), **_reading_options({key: entry[key] for key in entry.keys() - {"path"}})
    )


def _reading_options(table: dict[str, Any]) -> dict[str, Any]:
    """TOML has no None, so a role with no column is "none"."""
    if isinstance(table.get("columns"), dict):
        return table | {"columns": {role: None if name == "none" else name for role, name in table["columns"].items()}}
    return table
