"""Bayesian age-length keys: from fish samples to age composition with honest uncertainty."""

from typing import Any

import lazy_loader

from bayes_alk.files import provide_writable_folders

provide_writable_folders()

# __init__.pyi lists the public names. Each is imported when first used, since PyMC takes seconds to load.
_load, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in _names if name not in ("assessment", "effects", "plots")]


def __getattr__(name: str) -> Any:
    if name == "__version__":
        from importlib.metadata import version

        return version("bayes-alk")
    return _load(name)
