"""Progress goes to standard error, which both terminals and notebooks show."""

import sys


def say(message: str, progress: bool = True) -> None:
    if progress:
        print(message, file=sys.stderr, flush=True)
