"""What the site adds to the plain pages: their order, the reference's entries, and equations that need no script."""

import re
import shutil
from dataclasses import fields, is_dataclass
from inspect import isclass, isfunction, ismodule
from operator import attrgetter
from pathlib import Path
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from typer.main import get_command
from typer.testing import CliRunner

import bayes_alk as alk
from bayes_alk.cli import app as commands

PAGE = re.compile(r"\]\(([\w/-]+)\.(?:md|ipynb)\)")
JOINT_ENTRY = re.compile(r"^(\w+), (\w+(?:, \w+)*)((?: : .*)?)\n    (.*\n(?:    .*\n)*)", re.MULTILINE)
BEFORE_NAPOLEON = 400


def setup(app: Sphinx) -> None:
    app.connect("source-read", _complete)
    app.connect("autodoc-skip-member", _skip)
    app.connect("autodoc-process-docstring", _describe_once, priority=BEFORE_NAPOLEON)
    app.connect("build-finished", _add_index)
    app.add_html_math_renderer("mathml", (_typeset, None), (_typeset, None))


def _complete(app: Sphinx, page: str, source: list[str]) -> None:
    text = source[0]
    if page == "README":
        tables = re.findall(r"^\| (.+) \| \|\n((?:\|.*\n)+)", text, re.MULTILINE)
        source[0] += "".join(_contents(PAGE.findall(rows), caption) for caption, rows in tables)
    elif page.endswith("/README"):
        source[0] += _contents(PAGE.findall(text))
    elif page == "docs/python":
        for task, names in re.findall(r"^\| (.+) \| (`.*) \|$", text, re.MULTILINE):
            source[0] += f"\n## {task}\n" + "".join(map(_entry, re.findall(r"`([\w.]+)`", names)))
        source[0] = re.sub(r"(?<=[|,] )`([\w.]+)`", r"{py:obj}`~bayes_alk.\1`", text) + source[0][len(text) :]
    elif page == "docs/commands":
        for name in get_command(commands).commands:  # type: ignore[attr-defined]
            usage = CliRunner().invoke(commands, [name, "--help"], prog_name="bayes-alk", catch_exceptions=False).output
            source[0] += f"\n## {name}\n\n```text\n{usage}```\n"


def _contents(pages: list[str], caption: str = "") -> str:
    return "\n".join(["\n```{toctree}", ":hidden:", *[f":caption: {caption}"] * bool(caption), "", *pages, "```\n"])


def _entry(name: str) -> str:
    found = attrgetter(name)(alk)
    if name == "MODELS":
        directive = ".. py:data:: bayes_alk.MODELS\n\n   Each model's summary, options and methods, by its name."
    else:
        kind = "module" if ismodule(found) else "function" if isfunction(found) else "class"
        directive = f".. auto{kind}:: bayes_alk.{name}"
        if isclass(found) and is_dataclass(found):
            # The signature and the docstring have the fields.
            directive += f"\n   :exclude-members: {', '.join(field.name for field in fields(found))}"
    return f"\n```{{eval-rst}}\n{directive}\n```\n"


def _skip(app: Sphinx, what: str, name: str, member: Any, skip: bool, options: Any) -> bool | None:
    """A method with no docstring is the package's own business."""
    return True if isfunction(member) and not member.__doc__ and "." in member.__qualname__ else None


def _describe_once(app: Sphinx, what: str, name: str, member: Any, options: Any, lines: list[str]) -> None:
    """Napoleon would repeat a description that several parameters share under each of them."""

    def split(entry: re.Match[str]) -> str:
        first, others, kind, text = entry[1], entry[2].split(", "), entry[3], entry[4]
        rest = "".join(f"{other}{kind}\n    See `{first}`.\n" for other in others)
        return f"{first}{kind}\n    With {', '.join(f'`{other}`' for other in others)}: {text}{rest}"

    lines[:] = JOINT_ENTRY.sub(split, "\n".join([*lines, ""])).split("\n")


def _typeset(writer: Any, node: nodes.Element) -> None:
    tag, display = ("div", "block") if isinstance(node, nodes.math_block) else ("span", "inline")
    # As a command this becomes a letter, with no space around it.
    formula = convert(node.astext().replace(r"\sim", r"\thicksim"), display=display)
    writer.body.append(f'<{tag} class="math">{formula}</{tag}>')
    raise nodes.SkipNode


def _add_index(app: Sphinx, error: Exception | None) -> None:
    if error is None and app.builder.format == "html":
        shutil.copyfile(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))
