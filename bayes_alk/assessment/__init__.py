"""Porch's two-area catch-at-age model: from catches, compositions, indices and tags to abundance and mortality."""

from importlib import import_module
from types import ModuleType


def __getattr__(name: str) -> ModuleType:
    """The plots load Matplotlib, so they wait until they are asked for."""
    if name != "plots":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return import_module(f"{__name__}.plots")
