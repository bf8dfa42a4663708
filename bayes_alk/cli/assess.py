"""``bayes-alk run`` on an analysis file that has an ``[assessment]`` table."""

import warnings
from collections.abc import Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import pandas as pd
import typer

import bayes_alk as alk
from bayes_alk.assessment import lowestoft, plots, vpa2box
from bayes_alk.assessment.areas import Area
from bayes_alk.assessment.data import Sources
from bayes_alk.assessment.example import TwoAreaSimulation
from bayes_alk.assessment.result import Assessment
from bayes_alk.assessment.structure import AssessmentSettings
from bayes_alk.cli.analysis import NOT_CONVERGED, tell, tell_withdrawn, write_results
from bayes_alk.cli.analysis_file import KEYS, Tables, check_keys, fit_settings, read_fish, source_of
from bayes_alk.data.samples import Samples
from bayes_alk.errors import InputError
from bayes_alk.files import (
    REPORT_NAME,
    require_distinct,
    require_writable,
    together,
    withdraw,
    write_figure,
    write_table,
)
from bayes_alk.models.settings import settle_keywords
from bayes_alk.results.fit import Fit
from bayes_alk.studies.parallel import Compute, Failure, run_batch
from bayes_alk.validators import require_choice, require_interval

FORMAT_KEYS = ("vpa2box", "vpa2box_indices", "lowestoft", "lowestoft_scale")
# The fields whose text is the name of a file.
SOURCE_FILES = (
    "catch",
    "composition",
    "maturity",
    "weight",
    "plus_weight",
    "catch_weight",
    "natural_mortality",
    "values",
    "selectivity",
    "partial_catch",
    "releases",
    "recaptures",
)


def run_assessment(tables: Tables, file: Path, out: Path, *, report: bool, quiet: bool) -> None:
    options = {name: tables[name] for name in ("parameters", "weights") if tables[name]} | tables["assessment"]
    years, interval = options.pop("years", None), tables["output"].get("interval", 0.95)
    formats: dict[str, Any] = {name: options.pop(name) for name in FORMAT_KEYS if name in options}
    settings, key_settings = alk.AssessmentSettings.from_mapping(options), fit_settings(tables, file)
    require_writable(out)
    require_interval(interval)
    sources, samples, simulation = _read_sources(tables, formats, file)
    _refuse_to_overwrite(out, sources)
    if samples:
        _rehearse(sources, samples, years, settings, key_settings)

    fits = _fit_samples(samples, key_settings, out, interval, quiet=quiet)
    sources = sources.with_compositions(fits)
    data = sources.read(years)
    if not quiet:
        tell("\n".join(data.describe()))
    result = alk.assess(data, settings, progress=not quiet)
    truth = simulation.truth if simulation else None
    with together():
        written = [
            *result.write(out, interval),
            write_figure(plots.trajectories(result, interval=interval, truth=truth), out / "trajectories.png"),
        ]
        for name, table in simulation.tables.items() if simulation else ():
            write_table(table, out / "simulated" / f"{name}.csv", digits=8)
        if report:
            page: dict[str, Any] = {"title": tables["output"].get("title"), "interval": interval, "truth": truth}
            written.append(alk.write_assessment_report(result, out / REPORT_NAME, **page))
        stale = withdraw(out / REPORT_NAME)
    tell_withdrawn(stale)
    if not quiet:
        tell(f"Wrote in {out}: {', '.join(path.name for path in written)} (seed {result.settings.seed}).")
    used = [area.composition for area in sources.areas if isinstance(area.composition, Fit)]
    _conclude(result, simulation, interval, keys_converged=all(fit.converged for fit in used))


def _refuse_to_overwrite(out: Path, sources: Sources) -> None:
    """A user's ``selectivity.csv`` or ``numbers.csv`` may well lie where the results go."""
    given = [
        getattr(one, key, None) for one in (*sources.areas, *sources.indices, sources.tags) for key in SOURCE_FILES
    ]
    paths = [path for path in (getattr(value, "data", value) for value in given) if isinstance(path, Path)]
    for name in Assessment.TABLES:
        require_distinct(out / f"{name}.csv", *paths)


def _rehearse(
    sources: Sources,
    samples: dict[str, Samples],
    years: Any,
    settings: AssessmentSettings,
    key_settings: dict[str, Any],
) -> None:
    """Mistakes should show before the fish are fitted, which takes far longer than this."""
    for fish in samples.values():
        settle_keywords(fish, key_settings)
    with warnings.catch_warnings(action="ignore", category=alk.FitWarning):
        stand_ins = [_with_stand_in(area, samples.get(area.name)) for area in sources.areas]
        alk.build_assessment(replace(sources, areas=stand_ins).read(years), settings)


def _with_stand_in(area: Area, fish: Samples | None) -> Area:
    """With an even composition in place of the fit to come, and any weights that it would bring."""
    if fish is None:
        return area
    if not fish.has_years:
        raise InputError(f"The fish of {area.name} have no years.")
    even = pd.DataFrame(1, pd.Index(fish.years, name="year"), fish.ages)
    weight = 1 if area.weight is None and area.growth is None and fish.length_weight else area.weight
    return replace(area, composition=even, likelihood=None, composition_cv=0.1, sample_size=None, weight=weight)


def _fit_samples(
    samples: dict[str, Samples], settings: dict[str, Any], out: Path, interval: float, *, quiet: bool
) -> dict[str, Fit]:
    """Each area's fit goes in a folder of its name, and serves again while its fish and settings stay the same."""
    fits = {}
    for name, fish in samples.items() if not quiet else ():
        tell(f"{name}: " + "\n".join(fish.describe()))
    for name, fit in run_batch(
        {name: (fish, settings) for name, fish in samples.items()}, out, Compute(1), progress=not quiet
    ):
        if isinstance(fit, Failure):
            raise InputError(f"The fish of {name} could not be fitted. {fit.message}")
        write_results(fit, out / name, interval=interval, quiet=True, report=None, saved=True)
        fits[name] = fit
    return fits


def _conclude(
    result: Assessment, simulation: TwoAreaSimulation | None, interval: float, *, keys_converged: bool
) -> None:
    print(result.table(interval=interval), flush=True)
    if simulation is not None:
        found = result.estimates("spawning_biomass", interval)
        true = simulation.truth["spawning_biomass"].sel(year=found["year"])
        inside = (found["lower"] <= true) & (true <= found["upper"])
        print(
            f"\nThe {interval:.0%} interval holds the true spawning biomass {int(inside.sum())} times in {inside.size}."
        )
    for warning in result.warnings:
        tell(f"Warning: {warning}")
    if not result.converged:
        tell(result.verdict)
    if not (result.converged and keys_converged):
        raise typer.Exit(NOT_CONVERGED)


def _read_sources(
    tables: Tables, formats: dict[str, Any], file: Path
) -> tuple[Sources, dict[str, Samples], TwoAreaSimulation | None]:
    """The sources, and by area the fish that have yet to be fitted. The file's tables add to those it starts from."""
    shared = dict(tables["data"])
    seed, simulation, sources, samples = shared.pop("simulate", None), None, Sources([], []), {}
    if formats and seed is not None:
        raise InputError(f"In {file.name}, {next(iter(formats))} cannot go with simulate.")
    if formats:
        sources = _of_format(formats, file)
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
        raise InputError(
            f"{file.name} needs a table such as [areas.west], or else lowestoft, vpa2box or a seed to simulate."
        )
    tags = _made(alk.Tags, sources.tags, tables["tags"], "[tags]", file) if tables["tags"] else sources.tags
    ages = shared.get("ages", sources.ages)
    sources = replace(sources, areas=list(areas.values()), indices=list(indices.values()), tags=tags, ages=ages)
    return sources, samples, simulation


def _of_format(keys: dict[str, Any], file: Path) -> Sources:
    """The data in another program's files."""
    if isinstance(keys.get("vpa2box"), str) and "lowestoft" not in keys:
        return vpa2box.sources_in(file.parent / keys["vpa2box"], keys.get("vpa2box_indices"))
    if isinstance(given := keys.get("lowestoft"), str | dict) and "vpa2box" not in keys:
        paths = file.parent / given if isinstance(given, str) else {at: file.parent / str(given[at]) for at in given}
        return lowestoft.sources_in(paths, keys.get("lowestoft_scale", lowestoft.THOUSANDS))
    raise InputError(f"In {file.name}, either vpa2box or lowestoft must be the name of a file.")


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
        require_choice(f"key under {where}", key, keys + (["fit", "age_file", "length_file"] if kind is Area else []))
    names_file = {key for key in SOURCE_FILES if isinstance(table.get(key), str | dict) and table[key] != "fishery"}
    given = {key: source_of(value, file.parent) if key in names_file else value for key, value in table.items()} | more
    if earlier is not None:
        return replace(earlier, **given)
    if absent := [key for key in ("values", "releases", "recaptures") if key in keys and key not in given]:
        raise InputError(f"In {file.name}, {where} needs {' and '.join(absent)}.")
    return kind(**given)
