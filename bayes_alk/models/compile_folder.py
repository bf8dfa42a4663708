"""PyTensor will not import without a folder to write in. A home that is read-only should only cost time."""

import atexit
import os
import shutil
import sys
import tempfile
from pathlib import Path

from bayes_alk.errors import InputError
from bayes_alk.files import require_writable


def provide_compile_folder() -> None:
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    if "pytensor" in sys.modules or "compiledir" in flags or sys.platform == "win32":
        return
    try:
        require_writable(Path.home() / ".pytensor")
    except (InputError, OSError, RuntimeError):
        folder = tempfile.mkdtemp(prefix="pytensor")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        os.environ["PYTENSOR_FLAGS"] = f"base_compiledir={folder},{flags}".rstrip(",")
