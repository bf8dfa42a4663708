"""Refuse a table that would not fit in memory, before it is read and for that reason."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from bayes_alk.errors import InputError

_ADVICE = "Keep only the columns needed, count the fish that are alike in one row, or allow more memory."


def _allowed() -> float:
    """The bytes that this process may have: the least of the machine's, its container's and its own limit."""
    limits = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for file in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int(Path(file).read_text()))
    with suppress(ImportError):
        import resource

        limits += [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    return min(limit for limit in limits if limit > 0)


def require_memory(name: str, needed: float) -> None:
    if needed > _allowed():
        raise InputError(
            f"{name} is too large: reading it takes about {needed / 1e9:.1f} GB of memory, and there are "
            f"{_allowed() / 1e9:.1f} GB. {_ADVICE}"
        )


@contextmanager
def blaming_the_tables() -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise InputError(f"The tables are too large to read in the memory that there is. {_ADVICE}") from None
