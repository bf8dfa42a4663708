"""The HTML page, as text and in a real browser."""

import re

import pandas as pd
import pytest
from helpers import command, fit

import bayes_alk as alk

TITLE = "Cod <script>document.title = 'ran'</script> & <img src=x> {{ 7 * 7 }}"


@pytest.fixture(scope="module")
def page(fial_fit, tmp_path_factory):
    catch = fial_fit.catch_at_age(number=dict.fromkeys(range(2001, 2006), 1e6), length_weight=(0.01, 3, "g"))
    return alk.write_report(fial_fit, tmp_path_factory.mktemp("report") / "page.html", title=TITLE, catch=catch)


def test_the_page_is_in_order_and_needs_no_other_file(page):
    text = page.read_text(encoding="utf-8")
    assert re.findall(r'<section id="(\w+)"', text) == ["verdict", "data", "estimates", "checks", "methods", "settings"]
    assert all(link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="([^"]*)"', text))
    assert text.count("<figure") == 15
    assert "<script" not in text
    assert "Catch in numbers" in text


@pytest.mark.long
def test_a_failed_fit_and_a_files_name_are_shown_as_they_are(simulation, tmp_path, capsys):
    source = tmp_path / "a&b's.csv"
    simulation.ages.to_csv(source, index=False)
    options = ("--model", "fial", "--draws", 20, "--max-draws", 20, "--report")
    assert command(capsys, "fit", source, "--out", tmp_path, *options).status == 3
    text = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert text.index("did not converge") < text.index("Do not rely on") < text.index("<figure")
    assert "a&amp;b&#39;s.csv" in text


@pytest.mark.long
@pytest.mark.parametrize("dated", [True, False])
def test_the_command_on_a_point_estimate(samples, tmp_path, capsys, dated):
    one_year = alk.Samples.from_counts(samples.aged[0], samples.measured[0], bins=samples.edges, ages=(1, 4))
    fit(samples if dated else one_year, "forward", "mle").save(tmp_path / "posterior.nc")
    pd.DataFrame({"year": range(2001, 2006 if dated else 2002), "number": 7e6}).to_csv(tmp_path / "c.csv", index=False)
    run = command(capsys, "report", tmp_path, "--figures", tmp_path / "png", "--catch", tmp_path / "c.csv")
    assert (run.status, run.out) == (0, f"{tmp_path / 'report.html'}\n")
    text = re.sub(r'src="[^"]*"', "", (tmp_path / "report.html").read_text(encoding="utf-8"))
    assert not re.search(r"\bnan\b", text, re.IGNORECASE)
    assert len(list((tmp_path / "png").iterdir())) == text.count("<figure") == (11 if dated else 8)


@pytest.mark.browser
@pytest.mark.parametrize("width", [1280, 500])
def test_in_a_browser(page, fial_fit, browser, width):
    browser.set_window_size(width, 900)
    browser.get(page.as_uri())
    run = browser.execute_script
    assert browser.title == browser.find_element("tag name", "h1").text == TITLE
    assert run("return [...document.images].map(image => image.naturalWidth > 500)") == [True] * 15
    assert run("return performance.getEntriesByType('resource').length") == 0
    assert run("return document.documentElement.scrollWidth <= innerWidth")
    assert browser.get_log("browser") == []
    verdict = browser.find_element("class name", "verdict")
    assert fial_fit.verdict in verdict.text
    assert verdict.location["y"] < run("return innerHeight")
    first = browser.find_element("css selector", "#estimates td").text.split()[0]
    assert float(first) == pytest.approx(fial_fit.summary()["proportion"][0], abs=5e-4)
    browser.find_element("link text", "Checks").click()
    assert abs(run("return document.getElementById('checks').getBoundingClientRect().top")) < 50


@pytest.mark.long
def test_the_page_of_one_sample_speaks_only_of_what_it_has(simulation, tmp_path):
    ages, lengths = (one.query("year == 2001").drop(columns="year") for one in (simulation.ages, simulation.lengths))
    result = fit(alk.read_samples(ages, lengths), "forward", "mle")
    text = re.sub(
        r'src="[^"]*"|<style>.*</style>',
        "",
        alk.write_report(result, tmp_path / "page.html").read_text("utf-8"),
        flags=re.S,
    )
    assert [words for words in ("one haul", "orange", "Orange", "years share", "From own ages") if words in text] == []
    assert "<strong>Not tested:</strong> Too few years" in text


@pytest.mark.long
def test_a_fit_by_sex_does_not_ask_for_a_catch(simulation, tmp_path):
    tables = ([one.assign(sex=sex) for sex in "FM"] for one in (simulation.ages, simulation.lengths))
    result = alk.fit(alk.read_samples(*tables, group="sex"), seed=1, progress=False, draws=50, max_draws=50)
    text = alk.write_report(result, tmp_path / "page.html").read_text("utf-8") + repr(result)
    assert re.findall("No catch|group.catch", text) == []
