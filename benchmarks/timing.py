"""The time and memory of one run of ``bayes-alk``, in a process of its own, for `run.py`."""

import json
import os
import subprocess
import sys
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

# A process's peak memory starts from its parent's, so a small one starts it.
LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
status = subprocess.call(sys.argv[1:], stdout=sys.stderr)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, status)
"""
# The command, which also writes down when each of its named steps began and ended.
WATCHED = """
import time
start, steps = time.perf_counter(), []
import contextlib, json, sys

@contextlib.contextmanager
def watched(label, progress=True):
    begun = time.perf_counter() - start
    with waiting(label, progress):
        yield
    steps.append((label, begun, time.perf_counter() - start))

record = sys.argv.pop(1)
# Release 0.2.0 names no steps.
with contextlib.suppress(ImportError, AttributeError):
    from bayes_alk import messages
    waiting, messages.waiting = messages.waiting, watched
from bayes_alk.cli import main
try:
    main()
finally:
    with open(record, "w") as file:
        json.dump(steps, file)
"""
# The stage that a step belongs to, by its first word.
STAGES = {
    **dict.fromkeys(["Reading", "Working"], "reading"),
    **dict.fromkeys(["Building", "Compiling"], "building"),
    **dict.fromkeys(["Checking", "Summarising"], "checks and summaries"),
    "Writing": "saving",
}


@dataclass(frozen=True)
class Run:
    """`steps` are the label, start and end of each step that the command names."""

    seconds: float
    megabytes: float
    converged: bool
    file_megabytes: float = 0.0
    steps: list[tuple[str, float, float]] = field(default_factory=list)

    def __str__(self) -> str:
        return f"{self.seconds:.0f} s, {self.megabytes:,.0f} MB{'' if self.converged else ', not converged'}"

    @property
    def begun(self) -> dict[str, float]:
        """When each step began. The chains begin once the model is compiled."""
        found = {label: start for label, start, _ in reversed(self.steps)}
        compiled = [end for label, _, end in self.steps if label.startswith("Compiling")]
        return found | {"Sampling": compiled[0]} if compiled else found

    @property
    def stages(self) -> dict[str, float]:
        """Seconds by stage. What lies between the steps is imports before the chains begin, and sampling after."""
        found: dict[str, float] = dict.fromkeys(STAGES.values(), 0.0)
        for label, start, end in self.steps:
            if stage := STAGES.get(label.split()[0]):
                found[stage] += end - start
        named = sum(end - start for _, start, end in self.steps if end <= self.begun["Sampling"])
        # Python's own start and end count as imports.
        found["imports"] = self.begun["Sampling"] - named + self.seconds - self.steps[-1][2]
        return found | {"sampling": self.seconds - sum(found.values())}


@dataclass(frozen=True)
class Program:
    """A version of the package in the folder `source`, which keeps its compiled code in `cache`."""

    name: str
    source: Path
    cache: Path

    def run(self, arguments: list[str]) -> Run:
        """Run the command, and print its figures on standard error."""
        with tempfile.TemporaryDirectory() as scratch:
            record = Path(scratch, "steps.json")
            seconds, megabytes, status = self._timed(["-c", WATCHED, str(record), *arguments])
            steps = json.loads(record.read_text())
        out = Path(arguments[arguments.index("--out") + 1] if "--out" in arguments else scratch)
        size = sum(path.stat().st_size for path in out.glob("*.nc")) / 1e6
        found = Run(seconds, megabytes, status == 0, size, steps)
        print(f"{self.name}, {out.name}: {found}; {size:.0f} MB saved", file=sys.stderr, flush=True)
        return found

    def script(self, path: Path, arguments: list[str]) -> Run:
        """Run a Python file."""
        seconds, megabytes, _ = self._timed([str(path), *arguments])
        print(f"{path.name}: {seconds:.0f} s", file=sys.stderr, flush=True)
        return Run(seconds, megabytes, converged=True)

    def _timed(self, arguments: list[str]) -> tuple[float, float, int]:
        # As for any installed package, Python keeps its bytecode.
        settings = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"} | {
            "PYTHONPATH": str(self.source),
            "BAYES_ALK_CACHE": str(self.cache / "bayes_alk"),
            "PYTENSOR_FLAGS": f"base_compiledir={self.cache / 'pytensor'}",
        }
        launch = [sys.executable, "-c", LAUNCHER, sys.executable, *arguments]
        done = subprocess.run(launch, cwd=self.source, env=settings, capture_output=True, text=True, check=True)
        seconds, peak, status = map(float, done.stdout.split())
        if status not in (0, 3):
            raise RuntimeError(done.stderr[-2000:])
        return seconds, peak / (1e6 if sys.platform == "darwin" else 1e3), int(status)


def exported(repository: Path, commit: str, folder: Path) -> Path:
    """The `folder`, with the package as it was at a `commit`."""
    archive = subprocess.run(["git", "archive", commit, "bayes_alk"], cwd=repository, capture_output=True, check=True)
    folder.mkdir()
    subprocess.run(["tar", "-x", "-C", str(folder)], input=archive.stdout, check=True)
    return folder
