"""``bayes-alk run``: an analysis written down in a TOML file."""

import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import bayes_alk as alk
from bayes_alk.cli import options as flags
from bayes_alk.cli.analysis import analyse, conclude
from bayes_alk.errors import InputError
from bayes_alk.text import require_choice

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
        **dict.fromkeys(("species", "sheet", "missing", "names"), (str, int, list)),
        **dict.fromkeys(("unit", "shape", "encoding", "separator", "decimal"), (str,)),
        "year": (int,),
        "upper_bounds": (bool,),
        "random_ages": (bool,),
        "drop_outliers": (bool,),
    },
    "output": {"folder": (str,), "interval": NUMBER, "report": (bool,), "title": (str,)},
}
TABLES = ("data", "fit", "priors", "output")


def run(
    file: Annotated[Path, Argument(metavar="FILE", help="A TOML analysis file. Paths in it are relative to it.")],
    out: Annotated[
        Path | None, Option(metavar="DIR", help="[default: the file's output folder, or results/NAME]")
    ] = None,
    report: flags.Report = False,
    quiet: flags.Quiet = False,
) -> None:
    """Repeat the analysis that a TOML file describes."""
    samples, settings, output = read_analysis(file)
    folder = out or (file.parent / output["folder"] if "folder" in output else Path("results", file.stem))
    page = {"title": output.get("title")} if report or output.get("report") else None
    conclude(analyse(samples, settings, folder, interval=output.get("interval", 0.95), quiet=quiet, report=page))


def read_analysis(file: Path) -> tuple["Samples", dict[str, Any], dict[str, Any]]:
    """The samples, the keywords of `fit`, and the output table."""
    tables = _read(file)
    settings = tables["fit"]
    if tables["priors"]:
        settings["priors"] = tables["priors"]
    if "growth" in settings:
        settings["growth"] = flags.growth_setting(settings["growth"], file.parent)
    if "ageing_error" in settings:
        settings["ageing_error"] = flags.ageing_setting(settings["ageing_error"], file.parent)
    return _samples(tables["data"], file), settings, tables["output"]


def _read(file: Path) -> dict[str, dict[str, Any]]:
    try:
        content = tomllib.loads(file.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot read {file}: {error.strerror}.") from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{file.name} is not valid TOML in UTF-8: {error}.") from None
    for name, table in content.items():
        require_choice(f"table in {file.name}", name, TABLES)
        if not isinstance(table, dict):
            raise InputError(f"In {file.name}, {name} must be a table: write [{name}] on a line of its own.")
        for key, value in table.items() if name in KEYS else ():
            require_choice(f"key under [{name}]", key, KEYS[name])
            if type(value) not in KEYS[name][key]:
                kinds = " or ".join(kind.__name__ for kind in KEYS[name][key])
                raise InputError(f"In {file.name}, {key} must be of type {kinds}, not {value!r}.")
    return {name: content.get(name, {}) for name in TABLES}


def _samples(data: dict[str, Any], file: Path) -> "Samples":
    sources = [_source(data.pop(name, None), file.parent) for name in ("age_file", "length_file")]
    data |= {name: _source(data[name], file.parent) for name in data.keys() & {"hauls", "strata", "group_catch"}}
    seed, drop = data.pop("simulate", None), data.pop("drop_outliers", False)
    if (seed is not None) == any(sources):
        raise InputError(f"Under [data], {file.name} must name age_file and length_file, or else a seed to simulate.")
    if seed is not None:
        sources = _simulated(abs(seed), by_sex="group" in data)
    samples = alk.read_samples(*sources, **_reading_options(data))
    return alk.drop_outliers(samples) if drop else samples


def _simulated(seed: int, *, by_sex: bool) -> list[Any]:
    """The demo's ages and lengths. By sex, those are the females, and the males are a second stock a tenth shorter."""
    females = alk.simulate(seed=seed)
    if not by_sex:
        return [females.ages, females.lengths]
    males = alk.simulate(seed=seed + 1)
    return [
        [own.assign(sex="F"), other.assign(sex="M", length=0.9 * other["length"])]
        for own, other in ((females.ages, males.ages), (females.lengths, males.lengths))
    ]


def _source(entry: Any, folder: Path) -> Any:
    """A path, a table with ``path`` and reading options, or a list of those."""
    from bayes_alk.data.source import OPTIONS

    if isinstance(entry, list):
        return [_source(item, folder) for item in entry]
    if not isinstance(entry, dict):
        return None if entry is None else folder / str(entry)
    for key in entry:
        require_choice("key of a file's table", key, ["path", *OPTIONS])
    if "path" not in entry:
        raise InputError("A file's table needs a path.")
    return alk.Source(_source(entry.pop("path"), folder), **_reading_options(entry))


def _reading_options(table: dict[str, Any]) -> dict[str, Any]:
    """TOML has no None, so a role with no column is "none"."""
    if isinstance(table.get("columns"), dict):
        return table | {"columns": {role: None if name == "none" else name for role, name in table["columns"].items()}}
    return table
