"""An analysis as a TOML file: reading one, and writing the one that repeats a fit."""

import os
import tomllib
from collections.abc import Callable, Iterator
from hashlib import file_digest
from pathlib import Path
from typing import TYPE_CHECKING, Any

import bayes_alk as alk
from bayes_alk.cli.options import with_files_read
from bayes_alk.errors import InputError
from bayes_alk.files import matching, replacing
from bayes_alk.messages import listed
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
        "convert_length": (str, list),
        "upper_bounds": (bool,),
        "random_ages": (bool,),
        "drop_outliers": (bool,),
    },
    "output": {"folder": (str,), "interval": NUMBER, "report": (bool,), "title": (str,)},
}
TABLES = ("data", "fit", "priors", "output", "inputs")
# These go with the first of them, and `assess` checks their keys.
ASSESSMENT_TABLES = ("assessment", "parameters", "weights", "areas", "indices", "tags")
Tables = dict[str, dict[str, Any]]
# By table, the keys that name files. Those of [fit] may also hold other things.
FILE_KEYS = {"data": ("age_file", "length_file", "hauls", "strata", "group_catch"), "fit": ("growth", "ageing_error")}
# The second name serves where a file of the user's own has the first.
WRITTEN_NAMES = "analysis.toml", "analysis_as_run.toml"
HEADING = "# Written by bayes-alk."
ADVICE = """ `bayes-alk run THIS_FILE --out NEW_FOLDER` repeats the fit, or on longer files updates it.
# Paths are relative to this file. [inputs] has the SHA-256 digest of each file as it was.

"""


def fit_settings(tables: Tables, file: Path | None) -> dict[str, Any]:
    settings = dict(tables["fit"])
    if tables["priors"]:
        settings["priors"] = tables["priors"]
    return with_files_read(settings, file.parent if file else Path())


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


def read_fish(table: dict[str, Any], file: Path | None, tables: list[Any] | None = None) -> "Samples":
    """The samples of a ``[data]`` table, which is of a `file` or else of the command line. `tables` of ages and lengths
    stand in for its files."""
    data, folder = dict(table), file.parent if file else Path()
    sources = tables or [source_of(data.pop(name, None), folder) for name in ("age_file", "length_file")]
    data |= {name: source_of(data[name], folder) for name in data.keys() & {"hauls", "strata", "group_catch"}}
    seed, drop = data.pop("simulate", None), data.pop("drop_outliers", False)
    if file and (seed is not None) == any(source is not None for source in sources):
        raise InputError(f"Under [data], {file.name} must name age_file and length_file, or else a seed to simulate.")
    if seed is not None:
        sources = _simulated(abs(seed), by_sex="group" in data, by_place="lat" in data.get("columns", ()))
    samples = alk.read_samples(*sources, progress=False, **_reading_options(data))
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
        return None if entry is None else folder / Path(str(entry)).expanduser()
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


def _with_paths(tables: Tables, folder: Path, change: Callable[[str], str]) -> Tables:
    """The same tables, with a `change` to each path or pattern in them."""

    def changed(entry: Any) -> Any:
        if isinstance(entry, dict):
            return entry | {"path": changed(entry["path"])} if "path" in entry else entry
        return list(map(changed, entry)) if isinstance(entry, list) else change(str(entry))

    found = {name: dict(table) for name, table in tables.items()}
    for name, keys in FILE_KEYS.items():
        for key in found[name].keys() & set(keys):
            if name == "data" or (isinstance(found[name][key], str) and (folder / found[name][key]).is_file()):
                found[name][key] = changed(found[name][key])
    return found


def _whole(folder: Path, path: str | Path) -> Path:
    """A file that is a link keeps its own name, as that may hold its year or lead elsewhere next year."""
    joined = folder / Path(path).expanduser()
    return joined.parent.resolve() / joined.name


def digests(tables: Tables, folder: Path) -> dict[Path, str]:
    """Those of the files that an analysis reads."""
    found = {}

    def note(pattern: str) -> str:
        for path in filter(Path.is_file, matching(folder / Path(pattern).expanduser())):
            with path.open("rb") as file:
                found[_whole(Path(), path)] = file_digest(file, "sha256").hexdigest()
        return pattern

    _with_paths(tables, folder, note)
    return dict(sorted(found.items()))


def changed_inputs(tables: Tables, folder: Path) -> Iterator[str]:
    """Sentences on how the files differ from those that an analysis file recorded, if it recorded any."""
    if not tables["inputs"]:
        return
    before, now = {_whole(folder, name): digest for name, digest in tables["inputs"].items()}, digests(tables, folder)
    kinds = {
        "Changed since this analysis was written": [path for path in now if before.get(path, now[path]) != now[path]],
        "New since this analysis was written": [path for path in now if path not in before],
        "No longer read": [path for path in before if path not in now],
    }
    if not any(kinds.values()):
        yield "The input files are as they were when this analysis was written."
        return
    kinds["Unchanged"] = [path for path in now if before.get(path) == now[path]]
    yield from (f"{kind}: {listed([path.name for path in paths], 20)}." for kind, paths in kinds.items() if paths)


def write_analysis(tables: Tables, folder: Path, inputs: dict[Path, str], result: "alk.Fit", out: Path) -> None:
    """Write in `out` the analysis of a `result`, with all that was chosen for it. Its paths were from `folder`."""
    import tomli_w

    def from_out(path: str | Path) -> str:
        whole = _whole(folder, path)
        try:
            return Path(os.path.relpath(whole, out.resolve())).as_posix()
        except ValueError:
            # It is on another drive.
            return whole.as_posix()

    written, samples, settings = _with_paths(tables, folder, from_out), result.samples, result.settings
    written["data"] |= {"ages": f"{samples.ages[0]}:{samples.ages[-1]}", "bins": _bins(samples.edges.tolist())}
    written["fit"] |= {"model": settings.model, "method": settings.method, "seed": settings.seed}
    written["inputs"] = {from_out(path): digest for path, digest in inputs.items()}
    written["data"].pop("bin_width", None)
    # With no folder of its own, running it cannot overwrite these results unasked.
    written["output"].pop("folder", None)
    content = {name: {key: one for key, one in table.items() if one is not None} for name, table in written.items()}
    text = HEADING + ADVICE + tomli_w.dumps({name: table for name, table in content.items() if table})
    paths = [out / name for name in WRITTEN_NAMES]
    is_free = not paths[0].exists() or paths[0].read_bytes().startswith(HEADING.encode())
    with replacing(paths[0] if is_free else paths[1]) as draft:
        draft.write_bytes(text.encode("utf-8", "replace"))


def _bins(edges: list[float]) -> str | list[float]:
    from bayes_alk.data.bins import parse_bins

    short = f"{edges[0]:.10g}:{edges[-1]:.10g}:{edges[1] - edges[0]:.10g}"
    try:
        return short if parse_bins(short).tolist() == edges else edges
    except InputError:
        return edges
