"""Writing files so that a failure leaves what was there before, and finding folders to write in."""

import atexit
import glob
import os
import secrets
import shutil
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import TYPE_CHECKING

from platformdirs import user_cache_path

from bayes_alk.errors import InputError
from bayes_alk.interrupts import uninterrupted

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


# What the commands write beside a saved fit, and which is of that fit alone.
SUMMARY_NAME, YEARS_NAME, NOTES_NAME = "age_composition.csv", "fit_by_year.csv", "fit_notes.txt"
REPORT_NAME, SAMPLING_NAME = "report.html", "sampling.csv"
# These have a folder of their own, as a user's files may well have the same names.
BIOLOGY = "biology"
BIOLOGY_NAMES = tuple(
    f"{BIOLOGY}/{name}.{kind}"
    for name in ("at_age", "growth_curve", "mortality", "maturity", "year_classes", "survey_index")
    for kind in ("csv", "png")
)
RETROSPECTIVE_NAMES = "retrospective_estimates.csv", "retrospective_by_year.csv", "retrospective_summary.csv"
RETROSPECTIVE_PLOT = "retrospective.png"
BESIDE_A_FIT = (
    SUMMARY_NAME,
    YEARS_NAME,
    NOTES_NAME,
    REPORT_NAME,
    SAMPLING_NAME,
    "group_composition.csv",
    "haul_composition.csv",
    *BIOLOGY_NAMES,
    *RETROSPECTIVE_NAMES,
    RETROSPECTIVE_PLOT,
)
# Seconds between attempts to replace a file.
PAUSES = (0.05, 0.2, 0.5, 1, 0)

# Within `together`: each path's finished draft, or None if the path is to go.
_PENDING: ContextVar[dict[Path, Path | None] | None] = ContextVar("pending", default=None)


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Give a scratch path beside `path`, and move it into place if the block ends well."""
    path = Path(path)
    if path.is_dir():
        raise InputError(f"Cannot write {path}: it is a folder.")
    with together() as pending:
        draft = pending.pop(path, None) or _beside(path)
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            yield draft
            with draft.open("r+b") as written:
                os.fsync(written.fileno())
            pending[path] = draft
        except OSError as error:
            raise InputError(f"Cannot write {path}: {error.strerror or error}.") from None
        finally:
            if path not in pending:
                with suppress(OSError):
                    draft.unlink()


@contextmanager
def together() -> Iterator[dict[Path, Path | None]]:
    """The files that the block writes or withdraws all change at its end, or else none of them does."""
    if (pending := _PENDING.get()) is not None:
        yield pending
        return
    pending = {}
    token = _PENDING.set(pending)
    try:
        yield pending
        with uninterrupted():
            _put_in_place(pending)
    finally:
        _PENDING.reset(token)
        for draft in filter(None, pending.values()):
            with suppress(OSError):
                draft.unlink()


def withdraw(*paths: Path) -> list[Path]:
    """Delete those of the files that exist and are not being written anew, and give their paths."""
    with together() as pending:
        found = [path for path in paths if path.is_file() and path not in pending]
        pending.update(dict.fromkeys(found))
    return found


def _beside(path: Path) -> Path:
    return path.with_name(f".{path.name}.{secrets.token_hex(4)}.part")


def _put_in_place(pending: dict[Path, Path | None]) -> None:
    """Of several files, the old ones are first set aside, so that they can be put back if one is locked."""
    aside, placed = dict[Path, Path](), list[Path]()
    try:
        for path, draft in pending.items():
            if path.exists() and (len(pending) > 1 or draft is None):
                _move(path, spare := _beside(path), path)
                aside[path] = spare
        for path, draft in pending.items():
            if draft is not None:
                _move(draft, path, path)
                placed.append(path)
    except InputError:
        for path in placed:
            path.unlink()
        for path, spare in aside.items():
            spare.replace(path)
        raise
    for spare in aside.values():
        spare.unlink()


def _move(source: Path, target: Path, path: Path) -> None:
    """Windows replaces no file that is open: for a moment in a virus scanner, or for long in a spreadsheet."""
    for pause in PAUSES:
        try:
            source.replace(target)
        except PermissionError:
            time.sleep(pause)
        except OSError as error:
            raise InputError(f"Cannot write {path}: {error.strerror or error}.") from None
        else:
            return
    raise InputError(f"Cannot replace {path}. Close it if it is open in another program, or check its permissions.")


def write_table(table: "pd.DataFrame", path: Path, digits: int | None = None) -> Path:
    """Write a CSV file without the index. Users' text must have been through `messages.as_cell`."""
    with replacing(path) as draft:
        table.to_csv(draft, index=False, float_format=f"%.{digits}g" if digits else None)
    return path


def write_figure(figure: "Figure", path: Path) -> Path:
    with replacing(path) as draft:
        figure.savefig(draft, format="png", dpi=110)
    return path


def matching(*patterns: Path) -> list[Path]:
    """The paths that the patterns match, since no shell expands them on Windows. One with no match stays as it is."""
    found = []
    for pattern in (pattern.expanduser() for pattern in patterns):
        matches = [] if pattern.exists() else sorted(glob.glob(str(pattern)))  # noqa: PTH207 (it may be absolute)
        found += [Path(match) for match in matches] or [pattern]
    return found


def require_distinct(output: Path, *inputs: str | os.PathLike[str] | None) -> None:
    """Refuse to write over a file that the same command reads or writes."""
    for other in (Path(path) for path in inputs if path is not None):
        same_file = output.is_file() and other.is_file() and output.samefile(other)
        if same_file or (output.resolve() == other.resolve() and not output.is_dir()):
            raise InputError(f"{output} would be written over {other}, which is needed too. Choose another name.")


def require_writable(folder: Path) -> None:
    """Fail now, not after a long fit, if files could not be written in `folder`."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir():
        raise InputError(f"Cannot write in {folder}: {existing} is a file, not a folder.")
    if not os.access(existing, os.W_OK):
        raise InputError(f"Cannot write in {folder}: no permission.")


def provide_writable_folders() -> None:
    """PyTensor, and ArviZ before version 1, need a folder to write in. A read-only home should only cost time."""
    if sys.platform == "win32":
        return
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    if "pytensor" not in sys.modules and "compiledir" not in flags and (folder := _instead_of(_pytensor_folder)):
        os.environ["PYTENSOR_FLAGS"] = f"base_compiledir={folder},{flags}".rstrip(",")
    if "arviz" not in sys.modules and (folder := _instead_of(lambda: user_cache_path("arviz"))):
        os.environ["XDG_CACHE_HOME"] = folder


def _pytensor_folder() -> Path:
    return Path.home() / ".pytensor"


def _instead_of(usual: Callable[[], Path]) -> str | None:
    """A temporary folder, if the usual one cannot be written or even named."""
    try:
        require_writable(usual())
    except (InputError, OSError, RuntimeError):
        folder = tempfile.mkdtemp(prefix="bayes_alk")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        return folder
    return None
