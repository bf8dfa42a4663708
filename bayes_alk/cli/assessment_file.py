"""Reading the areas, indices and tags of an analysis file."""

from collections.abc import Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import bayes_alk as alk
from bayes_alk.assessment.areas import Area
from bayes_alk.assessment.data import Sources
from bayes_alk.assessment.example import TwoAreaSimulation
from bayes_alk.assessment.vpa2box import sources_in
from bayes_alk.cli.analysis_file import KEYS, Tables, check_keys, read_fish, source_of
from bayes_alk.data.samples.samples import Samples
from bayes_alk.errors import InputError
from bayes_alk.text import require_choice

# The fields whose text is the name of a file.
FILES = (
    "catch",
    "composition",
    "maturity",
    "weight",
    "plus_weight",
    "values",
    "selectivity",
    "partial_catch",
    "releases",
    "recaptures",
)


def read_sources(
    tables: Tables, vpa2box: dict[str, Any], file: Path
) -> tuple[Sources, dict[str, Samples], TwoAreaSimulation | None]:
    """The sources, and by area the fish that have yet to be fitted. The file's tables add to those it starts from."""
    shared = dict(tables["data"])
    seed, simulation, sources, samples = shared.pop("simulate", None), None, Sources([], []), {}
    if vpa2box and (seed is not None or not isinstance(vpa2box.get("vpa2box"), str)):
        raise InputError(f"In {file.name}, vpa2box must be the name of a file, and cannot go with simulate.")
    if vpa2box:
        sources = sources_in(file.parent / vpa2box["vpa2box"], vpa2box.get("vpa2box_indices"))
    elif seed is not None:
        simulation = alk.simulate_two_areas(seed=abs(seed))
        sources = Sources(simulation.areas, simulation.indices, simulation.tags)
    areas, indices = {one.name: one for one in sources.areas}, {one.name: one for one in sources.indices}
    for name, given in ({name: dict[str, Any]() for name in areas} | _named(tables, "areas", file)).items():
        if sources.areas:
            require_choice(f"area in {file.name}", name, areas)
        fish = {key: value for key, value in given.items() if key in KEYS["data"] and key != "simulate"}
        own = {key: value for key, value in given.items() if key not in fish}
        check_keys("data", fish, file)
        has_files = bool((shared | fish).keys() & {"age_file", "length_file"})
        if has_files + len(own.keys() & {"fit", "composition"}) > 1:
            raise InputError(f"In {file.name}, {name} takes one of: age_file and length_file, fit, or composition.")
        if has_files:
            samples[name] = read_fish(shared | fish, file)
        elif simulation and not own.keys() & {"fit", "composition"}:
            pair = [simulation.tables[f"{name}_{kind}"] for kind in ("ages", "lengths")]
            samples[name] = read_fish(shared | fish, file, pair)
        saved = {"composition": alk.load(file.parent / str(own.pop("fit")))} if "fit" in own else {}
        areas[name] = _made(alk.Area, areas.get(name), own, f"[areas.{name}]", file, name=name, **saved)
    for name, given in _named(tables, "indices", file).items():
        indices[name] = _made(alk.Index, indices.get(name), given, f"[indices.{name}]", file, name=name)
    if not areas:
        raise InputError(f"{file.name} needs a table such as [areas.west], or else vpa2box, or a seed to simulate.")
    tags = _made(alk.Tags, sources.tags, tables["tags"], "[tags]", file) if tables["tags"] else sources.tags
    ages = shared.get("ages", sources.ages)
    return Sources(list(areas.values()), list(indices.values()), tags, ages, sources.doubts), samples, simulation


def _named(tables: Tables, kind: str, file: Path) -> dict[str, dict[str, Any]]:
    for name, table in tables[kind].items():
        if not isinstance(table, dict):
            raise InputError(
                f"In {file.name}, each of the {kind} has a table, such as [{kind}.west]; {name} is not one."
            )
    return tables[kind]


def _made(kind: Any, earlier: Any, table: Mapping[str, Any], where: str, file: Path, **more: Any) -> Any:
    """An `Area`, `Index` or `Tags` from its table, or the `earlier` one with those changes."""
    keys = [one.name for one in fields(kind) if one.name != "name"]
    for key in table:
        require_choice(f"key under {where}", key, keys + ["fit", "age_file", "length_file"] * (kind is Area))
    names_file = {key for key in FILES if isinstance(table.get(key), str | dict) and table[key] != "fishery"}
    given = {key: source_of(value, file.parent) if key in names_file else value for key, value in table.items()} | more
    if earlier is not None:
        return replace(earlier, **given)
    if absent := [key for key in ("values", "releases", "recaptures") if key in keys and key not in given]:
        raise InputError(f"In {file.name}, {where} needs {' and '.join(absent)}.")
    return kind(**given)
