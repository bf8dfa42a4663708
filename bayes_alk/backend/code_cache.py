"""Machine code kept on disk between runs. A cache that is missing, read-only, damaged or unsafe only costs time."""

import ast
import os
import shutil
import stat
import sys
import time
import warnings
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from subprocess import DEVNULL, Popen, TimeoutExpired
from types import ModuleType
from typing import Any

import numba
import numpy as np
from llvmlite import binding
from platformdirs import user_cache_path

from bayes_alk.arrays import cores
from bayes_alk.errors import FitWarning, InputError
from bayes_alk.files import replacing

CACHE_VARIABLE = "BAYES_ALK_CACHE"
MOST_WAIT = 60
PREFIX = "bayes_alk_compiled_"
# Code that was not loaded for so many days is deleted when other code is compiled.
KEPT_DAYS = 30
_HELPER = """
import sys
from bayes_alk.backend.code_cache import c_function

for source in sys.argv[2:]:
    c_function(source, sys.argv[1])
"""
# The functions that this process has asked for, each with any other process that compiles it.
_begun: dict[str, Popen[bytes] | None] = {}


def cache_folder(name: str) -> Path:
    """Each function has its own, so that whatever is written there is the same, even by simultaneous first runs."""
    return Path(os.environ.get(CACHE_VARIABLE) or user_cache_path("bayes_alk")) / name.removeprefix(PREFIX)


@cache
def code_digest(module: str) -> str:
    """Of the code of a module of the package, and of those that it imports. Comments and docstrings do not count."""
    path = Path(__file__).parents[2].joinpath(*module.split("."))
    return _digest_of((path / "__init__.py" if path.is_dir() else path.with_suffix(".py")).read_text("utf-8"))


def _digest_of(source: str) -> str:
    tree, imported = ast.parse(source), set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef) and ast.get_docstring(node) is not None:
            del node.body[0]
        elif isinstance(node, ast.ImportFrom) and str(node.module).startswith("bayes_alk."):
            imported.add(str(node.module))
    return sha256("".join([ast.dump(tree), *map(code_digest, sorted(imported))]).encode()).hexdigest()


def _prune(root: Path) -> None:
    """Only folders of compiled code are touched, as the user may have chosen a `root` that holds other things."""
    for folder in {source.parent for source in root.glob(f"{'[0-9a-f]' * 20}/{PREFIX}*.py")}:
        with suppress(OSError):
            if time.time() - folder.stat().st_mtime > KEPT_DAYS * 86_400:
                shutil.rmtree(folder)


def _host_features() -> str:
    # LLVM cannot tell them on some processors.
    with suppress(RuntimeError):
        return str(binding.get_host_cpu_features().flatten())
    return ""


def compile_ahead(sources: Sequence[str], signature: str) -> None:
    """Have another process put these in the cache meanwhile, as Numba uses one core. A failure only costs time."""
    names = {_name_of(source, signature): source for source in sources}
    missing = {name: source for name, source in names.items() if name not in _begun and _is_missing(name, source)}
    if missing and cores() > 1 and sys.executable:
        command = [sys.executable, "-P", "-c", _HELPER, signature, *missing.values()]
        paths = {"PYTHONPATH": os.pathsep.join(map(str, filter(None, [Path(__file__).parents[2], *sys.path])))}
        with suppress(OSError):
            helper = Popen(command, env=os.environ | paths, stdin=DEVNULL, stdout=DEVNULL, stderr=DEVNULL)
            _begun.update(dict.fromkeys(missing, helper))


def _name_of(source: str, signature: str) -> str:
    """By all that the machine code depends on: the code that is compiled, the compiler and the processor."""
    processor = (numba.config.CPU_NAME, numba.config.CPU_FEATURES, binding.get_host_cpu_name(), _host_features())
    compiler = sys.version, numba.__version__, np.__version__, numba.config.OPT
    return PREFIX + sha256(repr((_digest_of(source), signature, compiler, processor)).encode()).hexdigest()[:20]


def _is_missing(name: str, source: str) -> bool:
    """From a cache that can hold it."""
    path = _saved_source(name, source)
    return path is not None and not any(Path(numba.config.CACHE_DIR or path.parent).glob(f"*/{name}*.nbc"))


@cache
def c_function(source: str, signature: str) -> Any:
    """Compile the function ``entry`` in `source`, or load it. It may call any kernel of the package."""
    name = _name_of(source, signature)
    if helper := _begun.setdefault(name, None):
        with suppress(TimeoutExpired):
            helper.wait(MOST_WAIT)
    path = _saved_source(name, source)
    # Numba finds a cached function's module by name.
    module = sys.modules[name] = ModuleType(name)
    exec(compile(source, str(path or name), "exec"), vars(module))

    def attempt(*, keep: bool) -> Any:
        return numba.cfunc(signature, cache=keep, error_model="numpy")(module.entry)

    for _ in range(2 if path else 0):
        try:
            return attempt(keep=True)
        except numba.TypingError:
            raise
        except Exception:
            # Damage shows as any of a dozen errors. With the files gone, the next attempt writes them anew.
            _forget(name)
    return attempt(keep=False)


def _saved_source(name: str, source: str) -> Path | None:
    try:
        folder = cache_folder(name)
        for level in (folder.parent, folder, folder / "__pycache__"):
            level.mkdir(0o700, parents=True, exist_ok=True)
        # Numba keeps its files beside the source, unless it is told otherwise.
        stores = [folder / "__pycache__", *([Path(numba.config.CACHE_DIR)] if numba.config.CACHE_DIR else [])]
        if shared := next(filter(None, map(open_to_others, stores)), None):
            _warn_once(f"Others can write in {shared}, so no compiled code is kept there. Set {CACHE_VARIABLE}.")
            return None
        if not (path := folder / f"{name}.py").exists():
            with replacing(path) as draft:
                draft.write_text(source)
                # Numba holds its files to the time of the source, which a simultaneous run may write again.
                os.utime(draft, (0, 0))
            _prune(folder.parent)
        # A cache that is read-only still serves.
        with suppress(OSError):
            os.utime(folder)
    except (OSError, RuntimeError, InputError):
        return None
    return path


def open_to_others(folder: Path) -> Path | None:
    """The first folder, from this one up, by which another user could change what it holds. Loading code runs it."""
    if sys.platform == "win32":
        return None
    import grp
    import pwd

    for level in (found := folder.resolve(), *found.parents):
        status = level.stat()
        writers = stat.S_IWOTH | stat.S_IWGRP
        with suppress(KeyError):
            group = grp.getgrgid(status.st_gid)
            if group.gr_name == pwd.getpwuid(os.geteuid()).pw_name and not group.gr_mem:
                writers = stat.S_IWOTH
        # In a sticky folder such as /tmp, others cannot replace what is ours.
        is_guarded = level != found and status.st_mode & stat.S_ISVTX
        if status.st_uid not in (0, os.geteuid()) or (status.st_mode & writers and not is_guarded):
            return level
    return None


@cache
def _warn_once(message: str) -> None:
    warnings.warn(message, FitWarning, stacklevel=2)


def _forget(name: str) -> None:
    with suppress(OSError):
        for cached in cache_folder(name).glob(f"__pycache__/{name}*"):
            cached.unlink()
