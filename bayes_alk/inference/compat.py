"""Living with ArviZ: version 1 (with PyMC 6) and 0.23 (with PyMC 5, on Python 3.11), and its slow import."""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

import xarray as xr


def for_arviz(tree: xr.DataTree) -> Any:
    """The tree itself, or for the older ArviZ, which cannot take one, an `InferenceData` over the same arrays."""
    import arviz as az

    if not az.__version__.startswith("0."):
        return tree
    return az.InferenceData(attrs=tree.attrs, **{name: group.to_dataset() for name, group in tree.children.items()})


def import_nutpie() -> ModuleType:
    """Import nutpie, leaving ArviZ until nutpie first uses it. ArviZ takes seconds to load."""
    if "arviz" in sys.modules:
        return import_module("nutpie")
    stand_in = ModuleType("arviz")

    def withdraw() -> None:
        if sys.modules.get("arviz") is stand_in:
            del sys.modules["arviz"]

    def forward(name: str) -> Any:
        if name.startswith("__") and name != "__version__":
            raise AttributeError(name)
        withdraw()
        return getattr(import_module("arviz"), name)

    vars(stand_in)["__getattr__"] = forward
    sys.modules["arviz"] = stand_in
    try:
        return import_module("nutpie")
    finally:
        withdraw()
