"""The manual's commands and code, run as written on simulated files of the names that they use."""

import os
import re
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pandas as pd
import pytest
from helpers import CASES

import bayes_alk as alk

ROOT = Path(__file__).parents[2]
PAGES = ["README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("models/*.md"))]
ENVIRONMENT = os.environ | {
    "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
    "MPLBACKEND": "agg",
}
AFTER_THE_START = "import bayes_alk as alk\nfit = alk.load('results')\nsamples = fit.samples\n"


def blocks(page, languages):
    """Those that install, or time the package for hours, are left out."""
    found = re.findall(rf"^```({languages})\n(.*?)^```", (ROOT / page).read_text(encoding="utf-8"), re.M | re.S)
    return [(language, code) for language, code in found if not re.search(r"\.venv|benchmarks/", code)]


def run(page, folder, first="", last=""):
    """A page's blocks share one Python process, and whatever they leave running is stopped."""
    steps = [
        code if language == "python" else f"subprocess.run(['bash', '-ec', {code!r}], check=True)\n"
        for language, code in [*blocks(page, "python|sh"), ("sh", last)]
    ]
    command = [sys.executable, "-c", "".join(["import subprocess\n", first, *steps])]
    with subprocess.Popen(command, cwd=folder, env=ENVIRONMENT, start_new_session=True) as process:
        try:
            assert process.wait() == 0
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGTERM)


def write(folder, **tables):
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)


def write_survey(folder):
    survey = alk.CodPopulation().survey(hauls=40, seed=1)
    hauls = survey.hauls.assign(stratum=survey.hauls.index % 2)
    strata = pd.DataFrame({"stratum": [0, 1], "stratum_weight": [300, 500]})
    write(folder, ages=survey.ages, lengths=survey.lengths, hauls=hauls, strata=strata)


def for_planning(folder):
    write_survey(folder)
    stock = {"age": [1, 2, 3], "proportion": [0.5, 0.3, 0.2], "mean_length": [20, 30, 37], "sd_length": [2, 3, 3.5]}
    write(folder, stock=pd.DataFrame(stock))


def for_spatial(folder):
    survey = alk.simulate_survey(seed=1)
    write(folder, ages=survey.ages, lengths=survey.lengths)


def for_grouped(folder):
    fish = pd.read_csv(folder / "ages.csv").query("year == 2011")
    landings = pd.DataFrame({"gear": ["net", "line"], "number": [3e5, 1e5]})
    write(folder, fish=pd.concat([fish.assign(gear=gear) for gear in landings["gear"]]), landings=landings)


def for_biology(folder):
    run("docs/lake-survey.md", folder)


def for_slicing(folder):
    write(folder, lengths=alk.simulate(alk.scenario(1), seed=1).lengths)


def for_input(folder):
    fish = pd.read_csv(folder / "ages.csv").query("year == 2011")
    rows = pd.DataFrame({"stratum": 1, "haul": fish.index % 3, "age": fish["age"], "length": 10 * fish["length"]})
    rows.to_csv(folder / "age1.dat", sep=" ", header=False, index=False)
    lengths = pd.read_csv(folder / "lengths.csv").query("year == 2011").drop(columns="year")
    lengths.rename(columns={"count": "Antal"}).to_excel(folder / "catch.xlsx", sheet_name="Lengths", index=False)


def for_fitting(folder):
    (folder / "analysis.toml").write_text(blocks("docs/fitting.md", "toml")[0][1])
    return "bayes-alk run analysis.toml"


def for_parallel(folder):
    for name in ("cod", "haddock"):
        (folder / f"{name}.toml").write_text(blocks("docs/fitting.md", "toml")[0][1])


def for_study(folder):
    (folder / "stock.toml").write_text(blocks("docs/study.md", "toml")[0][1])
    return "bayes-alk study --stock stock.toml --runs 2 --out own"


def for_assessment(folder):
    shutil.copytree(ROOT / "models", folder / "models")
    whole, parameters, vpa2box = (code for _, code in blocks("docs/assessment.md", "toml"))
    quick = "[assessment]\nmethod = 'map'"
    files = {"own": whole.replace("[parameters]\nnatural_mortality = 0.2\n", parameters)}
    if (tuna := CASES.parent / "data/format_vpa2box/bfte2010.d1").exists():
        shutil.copy(tuna, folder)
        files["tuna"] = vpa2box
    for name, text in files.items():
        (folder / f"{name}.toml").write_text(text.replace("[assessment]", quick))
    write(folder, **alk.simulate_two_areas(seed=1).tables)
    return "\n".join(f"bayes-alk run {name}.toml --out two_area" for name in files)


@pytest.fixture(scope="module")
def started(tmp_path_factory):
    folder = tmp_path_factory.mktemp("start")
    run("docs/start.md", folder)
    return folder


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python|sh")], ids=lambda page: Path(page).stem
)
def test_a_page(page, started, tmp_path):
    shutil.copytree(started, tmp_path, dirs_exist_ok=True)
    last = globals().get(f"for_{Path(page).stem}".replace("-", "_"), lambda folder: None)(tmp_path)
    run(page, tmp_path, AFTER_THE_START, last or "")


@pytest.mark.r
def test_from_r(tmp_path, monkeypatch):
    usable = (
        f"library(reticulate); stopifnot({int(sys.version_info < (3, 12))} || packageVersion('reticulate') >= '1.34')"
    )
    if not shutil.which("Rscript") or subprocess.run(["Rscript", "-e", usable], check=False).returncode:
        pytest.skip("This needs R, with a reticulate that suits this Python.")
    monkeypatch.chdir(tmp_path)
    exec(blocks("docs/start.md", "python")[0][1], {})
    tables = ("composition", "numbers", "key", "aged", "old")
    kept = [f"write.csv({name}, '{name}.out', row.names = FALSE)\n" for name in tables]
    Path("page.R").write_text("".join([*(code for _, code in blocks("docs/r.md", "r")), *kept]))
    subprocess.run(["Rscript", "page.R"], env=ENVIRONMENT | {"RETICULATE_PYTHON": sys.executable}, check=True)

    composition, numbers, key, aged, old = (pd.read_csv(f"{name}.out") for name in tables)
    simulation = alk.simulate(seed=1)
    assert simulation.truth["proportion"].between(composition["lower"], composition["upper"]).mean() > 0.85
    assert old["proportion"].mean() == pytest.approx(composition.query("year == 2016 and age >= 5")["proportion"].sum())
    assert numbers.groupby("year")["number"].sum().to_numpy() == pytest.approx(2e6, rel=0.02)
    in_python = alk.fit(simulation.samples, "forward", "mle", progress=False).summary()
    assert key["proportion"].to_numpy() == pytest.approx(in_python["proportion"].to_numpy(), nan_ok=True)
    assert len(aged) == simulation.lengths.head(6)["count"].sum()
