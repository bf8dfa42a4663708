"""All the fleets, seasons or areas of a catch in one export."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

from bayes_alk.data.io.labels import folded
from bayes_alk.errors import InputError
from bayes_alk.messages import listed
from bayes_alk.results.export.job import Job
from bayes_alk.results.export.template import ENCODING
from bayes_alk.results.margins import By, factors_named, margins_of

if TYPE_CHECKING:
    from bayes_alk.results.catch import CatchAtAge

# In a list of fleets, this stands for every level that is not named.
OTHERS = "*"


@dataclass(frozen=True)
class Part:
    """The `groups` that have some `levels`, by column. `quarter` names any of those columns that is the quarter, and
    `month` is then the middle of it."""

    levels: dict[str, str]
    groups: list[str]
    quarter: str | None = None
    month: int = 0

    @property
    def name(self) -> str:
        """Its levels, between slashes."""
        return "/".join(self.levels.values())

    @property
    def tag(self) -> str:
        """The same for a file's name."""
        return re.sub(r"[^\w.-]+", "_", "_".join(self.levels.values()))


def parts_of(catch: "CatchAtAge", by: By | None) -> list[Part]:
    """One for each combination of the levels of these group columns that has a catch, or else one for the whole."""
    factors = catch.fit.samples.factors
    if not (chosen := [] if by is None else factors_named(factors, by)):
        return [Part({}, [])]
    cells = catch.cells[catch.draws["cell_share"].to_numpy().any((0, 1, 3))].assign(year=0)
    (margin, rows), parts = margins_of(cells, chosen), []
    quarter = factors.names[factors.quarter] if factors.quarter is not None and factors.quarter in chosen else None
    for at, levels in enumerate(rows["levels"]):
        own, named = cells[margin == at], dict(zip((factors.names[one] for one in chosen), levels, strict=True))
        parts.append(
            Part(named, list(own["group"].unique()), quarter, factors.month_of(own["levels"].iloc[0]) if quarter else 0)
        )
    return parts


def numbers_of(fleets: Any) -> dict[str, int]:
    """From a mapping, or from names in order or with their numbers, as in ``trawl,net`` or ``trawl=1,*=2``."""
    entries = fleets.split(",") if isinstance(fleets, str) else fleets
    try:
        if not isinstance(entries, Mapping):
            pairs = [(str(entry).rpartition("="), at) for at, entry in enumerate(entries, 1)]
            entries = dict((name, number) if is_given else (number, at) for (name, is_given, number), at in pairs)
        return {folded(str(name)): int(str(number)) for name, number in entries.items()}
    except (TypeError, ValueError):
        raise InputError(
            f"Cannot read the fleets {fleets!r}. Write them as trawl,net or as trawl=1,net=3,*=2."
        ) from None


def render_all(job: Job, form: Any, option: str) -> str:
    """Write each part, one after another into any template. The module of the `form` may have ``joined(texts)``."""
    jobs = jobs_of(job, form, option)
    if job.options.template is None:
        return str(getattr(form, "joined", "".join)(list(map(form.render, jobs))))
    return in_turn(jobs, form.render, Path(job.options.template))


def jobs_of(job: Job, form: Any, option: str) -> list[Job]:
    """A job for each part, under its own number of the `option`.

    The module of the `form` may have ``fleet_names(path)``, and ``month_in(job, month)`` if it has seasons.
    """
    parts, has_seasons = parts_of(job.whole, job.options.by), hasattr(form, "month_in")
    if has_seasons and (odd := [part.name for part in parts if part.quarter and not part.month]):
        raise InputError(f"The fish of {listed(odd)} are of no known quarter, so they have no season.")
    if has_seasons and parts[0].quarter and job.options.month is not None:
        raise InputError("Each quarter is written to its own season, so leave out --month.")
    names = [
        "/".join(level for name, level in part.levels.items() if not (has_seasons and name == part.quarter))
        for part in parts
    ]
    numbers, merged = _numbered(job, form, list(dict.fromkeys(names)), option), dict[tuple[int, int], list[str]]()
    for part, name in zip(parts, names, strict=True):
        merged.setdefault((numbers[name], part.month * has_seasons), []).extend(part.groups)
    jobs = []
    for (number, month), groups in sorted(merged.items()):
        own = job.of_groups(groups)
        changes: dict[str, Any] = {"by": None, "fleets": None, option: number}
        own = replace(own, options=replace(own.options, **changes))
        jobs.append(replace(own, options=replace(own.options, month=form.month_in(own, month))) if month else own)
    return jobs


def _numbered(job: Job, form: Any, names: list[str], option: str) -> dict[str, int]:
    options = job.options
    if names == [""]:
        return {"": getattr(options, option)}
    if option in job.given:
        raise InputError(f"With --by, number each {option} with --fleets, and leave out --{option}.")
    if options.fleets is not None:
        known = numbers_of(options.fleets)
    elif options.template is None:
        known = {folded(name): at for at, name in enumerate(names, 1)}
    else:
        listed_names = form.fleet_names(options.template) if hasattr(form, "fleet_names") else []
        known = {folded(name): at for at, name in enumerate(listed_names, 1)}
    numbers = {name: known.get(folded(name), known.get(OTHERS)) for name in names}
    if lacking := [name for name, number in numbers.items() if number is None]:
        raise InputError(
            f"Which {option} is each of {listed(lacking, 20)}? Say with --fleets, as in '{names[0]}=1,*=2'. Levels of "
            "one number are added up, and * stands for all the others."
        )
    if options.fleets is not None and (strange := set(known) - {OTHERS, *map(folded, names)}):
        raise InputError(f"The catch has no {listed(sorted(strange))}. It has {listed(names, 20)}.")
    job.note(f"Written as: {', '.join(f'{name} in {option} {number}' for name, number in numbers.items())}.")
    return {name: number for name, number in numbers.items() if number is not None}


def in_turn(jobs: list[Job], render: Callable[[Job], str], template: Path) -> str:
    """Each job's result is the next one's template."""
    with TemporaryDirectory() as folder:
        draft, text = Path(folder, template.name), ""
        for at, job in enumerate(jobs):
            text = render(replace(job, options=replace(job.options, template=draft if at else template)))
            draft.write_bytes(text.encode(ENCODING))
    return text
