"""An assessment's data from a set of Lowestoft files, as SAM and XSA take them."""

import re
from collections.abc import Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayes_alk.assessment.areas import Area
from bayes_alk.assessment.data import AssessmentData, Sources
from bayes_alk.assessment.surveys import Index
from bayes_alk.errors import InputError
from bayes_alk.messages import listed, named
from bayes_alk.results.export.sam import read_range
from bayes_alk.results.export.template import Template
from bayes_alk.validators import number, require_choice

# By SAM's name for each file: what it holds, and the other names that it goes by.
KINDS = {
    "cn": ("catch numbers", "canum|caa"),
    "cw": ("catch weights", "weca"),
    "sw": ("stock weights", "west"),
    "mo": ("maturity", "matprop|mat"),
    "nm": ("natural mortality", "natmor"),
    "pf": ("share of F before spawning", "fprop|propf"),
    "pm": ("share of M before spawning", "mprop|propm"),
    "survey": ("surveys", "surveys|fleet|tun|tuning"),
}
NEEDED = ("cn", "sw", "mo")
BY_YEAR_AND_AGE, BY_AGE, ONE_VALUE, BY_YEAR = 1, 2, 3, 5
THOUSANDS = 1000

Files = Mapping[str, str | PathLike[str]]


def read_lowestoft(
    files: str | PathLike[str] | Files,
    *,
    years: Any = None,
    scale: float = THOUSANDS,
    catch_cv: float = 0.05,
    composition: Any = None,
) -> AssessmentData:
    """Catch at age, weights, maturity, natural mortality and surveys by age, for one stock.

    Parameters
    ----------
    files
        The folder of the set, or its file of catch numbers. The others are found by their usual names, such as
        ``cw.dat``, ``nscod_cw.dat`` or ``weca.txt``. Otherwise a dict of paths, by the keys ``cn, cw, sw, mo, nm, pf,
        pm, survey``.
    years
        The first and last to assess. By default those of the catch, and the next if a survey has it.
    scale
        The fish in a unit of the catch numbers. The files do not say, and thousands are usual.
    catch_cv
        The CV of each year's total catch.
    composition
        A `Fit` to take the place of the file's composition.

    Returns
    -------
    AssessmentData
        Each age of each survey is an index of its own, such as ``"IBTS_Q1 age 2"``.
    """
    sources = sources_in(files, scale, catch_cv)
    return sources.with_compositions({} if composition is None else {sources.areas[0].name: composition}).read(years)


def sources_in(files: str | PathLike[str] | Files, scale: float = THOUSANDS, catch_cv: float = 0.05) -> Sources:
    """The same before they are read, so that an analysis file can change them."""
    scale, paths = number(1e-9)("scale", scale), _paths(files)
    notes = [
        f"Read: {'; '.join(f'{KINDS[kind][0]} from {path.name}' for kind, path in paths.items())}.",
        f"A unit of {paths['cn'].name} is taken as {scale:,.10g} fish, and weights as kilograms. If not, give a scale.",
    ]
    catch, cautions = _table(paths["cn"], (BY_YEAR_AND_AGE,)), list[str]()
    if (partial := (catch.isna().any(axis=1) & catch.notna().any(axis=1))).any():
        cautions.append(f"Some ages have no catch in {named('year', catch.index[partial])}, and count as 0 there.")
    catch = scale * catch.dropna(how="all")
    if catch.empty:
        raise InputError(f"{paths['cn'].name} holds no catch.")
    surveys = list(_indices(paths["survey"], catch.columns, cautions)) if "survey" in paths else []
    first, last = catch.index[[0, -1]]
    last += any(last + 1 in survey.values.index for survey in surveys)
    tables = {}
    for kind in (one for one in paths if one not in ("cn", "survey")):
        table = _table(paths[kind], (BY_YEAR_AND_AGE, BY_AGE, ONE_VALUE, BY_YEAR))
        # Such files often stop with the catch.
        if last not in table.index and last - 1 in table.index and last not in catch.index:
            table.loc[last] = table.loc[last - 1]
            notes += [f"{paths[kind].name} has no {last}, which takes the year before."] if kind != "cw" else []
        tables[kind] = table
    if len({"pf", "pm"} & tables.keys()) == 1:
        raise InputError("The set has the share before spawning of only one of F and M. Give both files, or neither.")
    area = Area(
        _split(paths["cn"], "cn")[0].strip("_-. ") or "stock",
        catch.sum(axis=1).rename("number").reset_index(),
        catch,
        maturity=tables["mo"],
        weight=tables["sw"],
        catch_weight=tables.get("cw"),
        natural_mortality=tables.get("nm"),
        spawning_time=(tables["pf"], tables["pm"]) if "pf" in tables else 0.0,
        catch_cv=catch_cv,
    )
    return Sources([area], surveys, cautions=cautions, notes=notes, years=(first, last))


def _split(path: Path, kind: str) -> tuple[str, ...]:
    """What comes before and after the kind in a file's name, if that is its kind."""
    found = re.fullmatch(rf"(.*?)(?:{kind}|{KINDS[kind][1]})((?:[_.-].*)?)", path.stem, re.IGNORECASE)
    return found.groups() if found else ("",)


def _paths(files: str | PathLike[str] | Files) -> dict[str, Path]:
    if isinstance(files, Mapping):
        for kind in files:
            require_choice("kind of Lowestoft file", kind, KINDS)
        sets = [{kind: Path(files[kind]) for kind in KINDS if kind in files}]
    elif not isinstance(files, str | PathLike) or not Path(files).exists():
        raise InputError(f"There is no Lowestoft set at {files}. Give its folder, or its file of catch numbers.")
    else:
        path = Path(files)
        near = sorted(one for one in (path if path.is_dir() else path.parent).iterdir() if one.is_file())
        catches = [one for one in (near if path.is_dir() else [path]) if len(_split(one, "cn")) > 1]
        sets = [_set_of(one, near) for one in catches] or [{}]
    whole = [one for one in sets if one.keys() >= set(NEEDED)]
    if len(whole) > 1:
        raise InputError(f"{files} holds several sets. Name one of {listed(one['cn'].name for one in whole)}.")
    if not whole:
        lacking = [f"{KINDS[kind][0]} ({kind})" for kind in NEEDED if kind not in max(sets, key=len)]
        raise InputError(
            f"Found no file of {' or '.join(lacking)}. Name the files alike, as in cod_cn.dat and cod_sw.dat, or give "
            "each one's path by those keys."
        )
    return whole[0]


def _set_of(catch: Path, near: list[Path]) -> dict[str, Path]:
    found = {"cn": catch}
    for kind in list(KINDS)[1:]:
        alike = [one for one in near if _split(one, kind) == _split(catch, "cn")]
        alike = [one for one in alike if one.suffix == catch.suffix] or alike
        if len(alike) > 1:
            raise InputError(f"Which of {listed(one.name for one in alike)} has the {KINDS[kind][0]}? Give the paths.")
        found |= {kind: alike[0]} if alike else {}
    return found


def _opened(path: Path) -> Template:
    """Past its two lines of title."""
    file = Template(path, "Lowestoft")
    file.position = sum(token.line <= 2 for token in file.tokens)
    return file


def _numbers(file: Template, count: int, what: str) -> list[float]:
    """The start of the next line. The programs ignore the rest of it."""
    values = file.values(count, what)
    if file.tokens[file.position - count].line != file.tokens[file.position - 1].line:
        raise file.error(f"expected {count} numbers for {what}", file.tokens[file.position - count])
    if file.position < len(file.tokens) and not file.starts_line():
        file.line(what)
    return list(values)


def _table(path: Path, layouts: tuple[int, ...]) -> pd.DataFrame:
    """By year and age, with NaN for the negative values that mean not known."""
    file = _opened(path)
    years, ages = read_range(file, "year", 1, 9999), read_range(file, "age", 0, 300)
    (layout,) = _numbers(file, 1, "the layout")
    if layout not in layouts:
        raise file.error(f"the layout cannot be {layout:g} here", file.tokens[file.position - 1])
    width = len(ages) if layout in (BY_YEAR_AND_AGE, BY_AGE) else 1
    listed_years = years if layout in (BY_YEAR_AND_AGE, BY_YEAR) else years[:1]
    rows = [_numbers(file, width, f"the row of {year}") for year in listed_years]
    if file.position < len(file.tokens):
        raise file.error(f"there are more rows than the {len(rows)} that the header calls for", file.peek(""))
    table = pd.DataFrame(np.broadcast_to(rows, (len(years), len(ages))), pd.Index(years, name="year"), ages)
    return table.where(table >= 0)


def _indices(path: Path, stock_ages: pd.Index, cautions: list[str]) -> Iterator[Index]:
    """Each age has its own catchability and error, as it does in XSA."""
    file, names = _opened(path), list[str]()
    file.peek("the first survey")
    while file.position < len(file.tokens):
        name = " ".join(token.text for token in file.line("a survey's name"))
        names.append(name.casefold())
        name += f" ({len(names)})" if names.count(name.casefold()) > 1 else ""
        years = read_range(file, "year", 1, 9999)
        start, end = _numbers(file, 4, f"the timing of {name}")[2:]
        first, last = map(int, _numbers(file, 2, f"the ages of {name}"))
        ages = np.arange(first, max(first, last) + 1)
        rows = np.array([_numbers(file, 1 + len(ages), f"{year} of {name}") for year in years])
        effort = np.where(rows[:, :1] > 0, rows[:, :1], np.nan)
        table = pd.DataFrame(np.where(rows[:, 1:] >= 0, rows[:, 1:], np.nan) / effort, years, ages)
        if len(young := ages[ages < stock_ages[0]]):
            what = "is not by age" if first < 0 else f"has {named('age', young)}, which the catch has not"
            cautions.append(f"The survey {name} {what}. That is left out.")
        table = table.drop(columns=young).T.groupby(lambda age: min(age, stock_ages[-1])).sum(min_count=1).T
        if zeros := int((table.to_numpy() == 0).sum()):
            cautions.append(f"The {zeros} zeros of the survey {name} are left out, as they have no logarithm.")
        for age, values in table.items():
            if (values > 0).any():
                series = values[values > 0].rename_axis("year").to_frame("value")
                yield Index(f"{name} age {age}", series, ages=age, timing=(start + end) / 2)
