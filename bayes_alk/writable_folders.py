"""PyTensor, and ArviZ before version 1, will not import without a folder to write in. A home that is read-only should
only cost time."""

import atexit
import os
import shutil
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from platformdirs import user_cache_path

from bayes_alk.errors import InputError
from bayes_alk.files import require_writable


def provide_writable_folders() -> None:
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
