"""Ctrl-C that no library can lose."""

import _thread
import contextlib
import os
import signal
import sys
import threading
from collections.abc import Iterator
from typing import Any

REPEAT_SECONDS = 0.5


class _Interrupted(BaseException):
    """``pm.sample`` takes a ``KeyboardInterrupt`` as a wish for the draws so far, and calls them a whole run."""


@contextlib.contextmanager
def interruptible() -> Iterator[None]:
    """After Ctrl-C the block ends in ``KeyboardInterrupt``.

    Python drops an exception that is raised in a finaliser or in a callback from C, and Numba's compiler is full of
    both. So the interrupt is repeated until it gets out.
    """
    process, usual = os.getpid(), signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or usual is not signal.default_int_handler:
        yield
        return
    asked, left = False, threading.Event()

    def repeat() -> None:
        while not left.wait(REPEAT_SECONDS):
            _thread.interrupt_main()

    def stop(*_: Any) -> None:
        nonlocal asked
        # A forked chain inherits this handler.
        if os.getpid() != process:
            raise KeyboardInterrupt
        if not asked:
            asked = True
            repeater.start()
        if not _is_on_its_way_out(sys.exception()) and not left.is_set():
            raise _Interrupted

    repeater = threading.Thread(target=repeat, daemon=True)
    signal.signal(signal.SIGINT, stop)
    try:
        yield
    finally:
        left.set()
        if asked:
            repeater.join()
        signal.signal(signal.SIGINT, usual)
        if asked:
            raise KeyboardInterrupt from None


@contextlib.contextmanager
def uninterrupted() -> Iterator[None]:
    """Ctrl-C waits for the end of the block, which must be brief."""
    usual, asked = signal.getsignal(signal.SIGINT), list[Any]()
    if threading.current_thread() is not threading.main_thread() or not callable(usual):
        yield
        return
    signal.signal(signal.SIGINT, lambda *caught: asked.append(caught))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
        if asked:
            usual(*asked[0])


def _is_on_its_way_out(error: BaseException | None) -> bool:
    """Then the code that is running is clearing up, and must be left to finish."""
    return error is not None and (isinstance(error, _Interrupted) or _is_on_its_way_out(error.__context__))
