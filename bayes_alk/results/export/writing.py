"""Write catch at age in a format: check the options, make every text, and only then touch the disk."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bayes_alk.data.samples import NO_YEAR
from bayes_alk.errors import InputError
from bayes_alk.files import replacing, require_distinct, together
from bayes_alk.messages import warn_of
from bayes_alk.results.export import COMMON_OPTIONS, FORMATS, Format
from bayes_alk.results.export.fleets import parts_of, render_all
from bayes_alk.results.export.job import SIGNATURE, Export, Job, one_line
from bayes_alk.results.export.sam import DataFile, is_lowestoft
from bayes_alk.results.export.template import ENCODING
from bayes_alk.validators import require_choice

if TYPE_CHECKING:
    from bayes_alk.results.catch import CatchAtAge


FILES_OF_DRAWS = 100


@dataclass(frozen=True)
class Written:
    paths: list[Path]
    remarks: list[str]
    notes: list[str]


def write(catch: "CatchAtAge", path: Path, name: str, given: Mapping[str, Any]) -> Written:
    form, options = _settle(name, given)
    _require_suitable(catch, name, form, options)
    job, parts, texts = Job(catch, catch, options, set(given)), parts_of(catch, options.by), {}
    if name != "sam" or not parts[0].levels:
        texts = _texts(job, path, name)
    elif len({part.tag.casefold() for part in parts}) < len(parts):
        raise InputError("Two of the levels would give a file the same name. Export them one by one, with --group.")
    else:
        # SAM takes a file for each fleet.
        for part in parts:
            weights = options.weights_out and _tagged(Path(options.weights_out), f"_{part.tag}")
            own = replace(job.of_groups(part.groups), options=replace(options, by=None, weights_out=weights))
            texts |= _texts(own, _tagged(path, f"_{part.tag}"), name)
    with together():
        for output, text in texts.items():
            require_distinct(output, options.template)
            with replacing(output) as draft:
                draft.write_bytes(text)
    warn_of(job.remarks, 3)
    return Written(list(texts), job.remarks, job.notes)


def _tagged(path: Path, tag: str) -> Path:
    return path.with_name(path.stem + tag + path.suffix)


def _texts(job: Job, path: Path, name: str) -> dict[Path, bytes]:
    """The main file and any of weights, or those of each draw."""
    form, options, catch = FORMATS[name], job.options, job.catch
    job, render = replace(job, owner=f" [with {one_line(path.name)}]"), getattr(form.load(), form.renderer)
    if form.numbered_by and options.by is not None:
        render = partial(render_all, form=form.load(), option=form.numbered_by)
    outputs = {path: (render, options.template or (None if name == "ss3" else _series_at(path, name, catch)))}
    if (weights := _weights_path(job, path, name)) is not None:
        require_distinct(weights, path)
        outputs[weights] = form.load().render_weights, _series_at(weights, name, catch)
        if name == "ss3":
            # Its weights go by the seasons and ages of the data file.
            outputs[weights] = partial(form.load().render_weights, data=options.template), outputs[weights][1]
    jobs = {"": job}
    if options.each_draw:
        thinned = catch.thinned(options.draws or FILES_OF_DRAWS)
        count = thinned.draws.sizes["draw"]
        jobs = {
            f"_{at + 1:0{max(len(str(count)), 3)}}": replace(job, catch=thinned.select(np.array([at])))
            for at in range(count)
        }
    return {
        _tagged(output, tag): render(replace(each, options=replace(options, template=template))).encode(
            ENCODING if template else "utf-8"
        )
        for output, (render, template) in outputs.items()
        for tag, each in jobs.items()
    }


def _settle(name: str, given: Mapping[str, Any]) -> tuple[Format, Export]:
    require_choice("format", name, FORMATS)
    for option in given:
        require_choice("option", option, [field.name for field in fields(Export)])
    form, options, defaults = FORMATS[name], Export(**given), Export()
    for option in given:
        if option not in (*COMMON_OPTIONS, *form.options) and getattr(options, option) != getattr(defaults, option):
            takers = ", ".join(other for other, entry in FORMATS.items() if option in entry.options)
            raise InputError(f"The {name} format has no option {option}. It applies to: {takers}.")
    if options.draws and not options.each_draw and name != "flr":
        raise InputError("draws is the number of files for --each-draw, or of FLR's iterations.")
    if options.fleet < 0 and name != "ss3":
        raise InputError("Only ss3 has ghost rows, so the fleet must be 1 or more.")
    if options.each_draw and (options.conditional or options.lengths):
        raise InputError("Conditional rows and lengths are the fish as they were counted, so they have no draws.")
    if options.lengths and not options.conditional and options.ageing_error is not None:
        raise InputError("Length rows have no ageing error. Leave out --ageing-error, or add --conditional.")
    return form, options


def _require_suitable(catch: "CatchAtAge", name: str, form: Format, options: Export) -> None:
    if not (catch.fit.converged or options.allow_unconverged):
        raise InputError(f"{catch.fit.verdict} To export it all the same, give --allow-unconverged.")
    if form.needs_numbers and catch.quantity != "number":
        raise InputError(
            f"The {name} format holds numbers of fish. "
            "Give each year's total catch with --catch FILE, or for landings in weight, --length-weight A,B."
        )
    if form.needs_years and catch.years.tolist() == [NO_YEAR]:
        raise InputError(f"The {name} format needs a year, and the samples have none. Give it with --years.")
    if options.each_draw and catch.fit.is_point_estimate:
        raise InputError("A point estimate has no draws to write. Fit by NUTS.")
    if catch.mean["proportion"].isnull().all():
        raise InputError("The fit has no estimate for those years.")


def _series_at(path: Path, name: str, catch: "CatchAtAge") -> Path | None:
    """A Lowestoft file is updated, so that its other years are not lost. One of ours is written anew, unless it has
    other years of the same ages. SS3's weights are always updated."""
    if name == "ss3":
        return path if path.is_file() else None
    if not (name == "sam" and path.is_file() and is_lowestoft(path)):
        return None
    if not _is_ours(path):
        return path
    file = DataFile.read(path)
    return path if np.array_equal(file.ages, catch.ages) and not np.isin(file.years, catch.years).all() else None


def _is_ours(path: Path) -> bool:
    return SIGNATURE.encode() in path.read_bytes()[:200]


def _weights_path(job: Job, path: Path, name: str) -> Path | None:
    has_weights = "mean_weight" in job.catch.draws
    if job.options.weights_out is not None:
        if not has_weights:
            raise InputError("There are no mean weights to write. Give --length-weight A,B or a file of weighed fish.")
        return Path(job.options.weights_out)
    if name != "sam" or not has_weights:
        return None
    usual = path.with_name("cw".join(path.name.rsplit("cn", 1)) if "cn" in path.stem else "cw.dat")
    own = path.with_name(f"{path.stem}_cw{path.suffix}")
    is_taken = usual.is_file() and _is_ours(usual) and not _goes_with(usual, job.owner, "cn" in path.stem)
    beside = own if is_taken or (own.is_file() and _goes_with(own, job.owner, False)) else usual
    if beside == path or (
        beside.is_file() and not (_is_ours(beside) and _goes_with(beside, job.owner, beside == usual))
    ):
        job.remark(f"{beside} is there already, and is left as it is. To update it, name it with --weights-out.")
        return None
    if is_taken:
        job.remark(f"{usual} holds the weights of another export, so these are written to {own.name}.")
    return beside


def _goes_with(weights: Path, owner: str, if_unmarked: bool) -> bool:
    """Whether the title of a file of weights names the `owner`. Those of earlier releases name none."""
    title = weights.read_bytes().splitlines()[0].decode(errors="replace")
    return title.endswith(owner) if re.search(r" \[with .*\]$", title) else if_unmarked
