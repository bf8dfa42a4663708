"""Machine code kept on disk between runs. A cache that is missing, read-only or damaged only costs time."""

import os
import sys
import tempfile
import warnings
from collections.abc import Callable
from hashlib import sha256
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
import pytensor
from platformdirs import user_cache_path

CACHE_VARIABLE = "BAYES_ALK_CACHE"
_loaded: dict[str, Any] = {}


def cache_folder() -> Path:
    return Path(os.environ.get(CACHE_VARIABLE) or user_cache_path("bayes_alk"))


def c_function(source: str, signature: str, key: str | None = "", make_inner: Callable[[], Any] | None = None) -> Any:
    """Compile the function ``entry`` in `source`, or load it.

    ``entry`` may call a global ``inner``. `key` says what that computes, and `make_inner` is called only if no
    compiled copy exists. With no key, nothing is kept or reused.
    """
    if key is None:
        return _load_or_compile("bayes_alk_compiled_once", source, signature, make_inner, keep=False)
    versions = (sys.version, numba.__version__, pytensor.__version__)
    name = "bayes_alk_compiled_" + sha256(repr((source, signature, key, versions)).encode()).hexdigest()[:32]
    if name not in _loaded:
        _loaded[name] = _load_or_compile(name, source, signature, make_inner)
    return _loaded[name]


def _load_or_compile(
    name: str, source: str, signature: str, make_inner: Callable[[], Any] | None, *, keep: bool = True
) -> Any:
    path = _saved_source(cache_folder() / f"{name}.py", source) if keep else None
    # Numba finds a cached function's module by name.
    module = sys.modules[name] = ModuleType(name)
    exec(compile(source, str(path or name), "exec"), vars(module))

    def attempt(*, cache: bool) -> Any:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", message=".*Cannot cache compiled function.*")
            warnings.filterwarnings("ignore", category=numba.NumbaPerformanceWarning)
            return numba.cfunc(signature, cache=cache, error_model="numpy")(module.entry)

    if path is not None:
        try:
            return attempt(cache=True)
        except numba.TypingError:
            pass  # Nothing was cached, and compiling needs `inner`.
        except Exception:
            # Damage shows as any of a dozen errors. With the files gone, the next attempt writes them anew.
            _forget(path)
    if make_inner is not None:
        vars(module)["inner"] = make_inner()
    try:
        return attempt(cache=path is not None)
    except numba.TypingError:
        raise
    except Exception:
        return attempt(cache=False)


def _saved_source(path: Path, source: str) -> Path | None:
    try:
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.NamedTemporaryFile("w", dir=path.parent, delete=False) as draft:
                draft.write(source)
            Path(draft.name).replace(path)
    except OSError:
        return None
    return path


def _forget(path: Path) -> None:
    try:
        for cached in path.parent.glob(f"__pycache__/{path.stem}*"):
            cached.unlink()
    except OSError:
        pass
