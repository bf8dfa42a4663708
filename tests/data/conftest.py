import shlex

import pytest
import typer
from checked_files import csv

import bayes_alk as alk
from bayes_alk.cli.reading import reads_samples
from bayes_alk.errors import in_shell

collect_ignore = ["other_files"]


@pytest.fixture
def check(tmp_path, monkeypatch):
    """Write files, and read them as the commands do: the samples, or None, and the warnings or the error."""
    monkeypatch.chdir(tmp_path)
    app = typer.Typer()
    app.command()(reads_samples(lambda samples: found.append(samples)))
    found, command = [], typer.main.get_command(app)

    def run(flags="", **files):
        for name, content in files.items():
            (tmp_path / name).write_text(content if isinstance(content, str) else csv(content), encoding="utf-8")
        tables = [part for name in ("lengths", "hauls", "strata") if name in files for part in (f"--{name}", name)]
        design = ["--random-ages"] * ("lengths" not in files)
        try:
            with in_shell():
                command(["ages", *tables, *design, *shlex.split(flags)], standalone_mode=False)
        except alk.InputError as error:
            return None, error.args[0]
        return found[-1], "\n".join(found[-1].warnings)

    return run
