"""What Stock Synthesis needs beside ages: lengths, definitions of ageing error, and weights at age."""

import difflib
import re
from functools import cache

import assessment_files as files
import fleets
import numpy as np
import pandas as pd
import pytest
from helpers import CASES, command
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import bayes_alk as alk
from bayes_alk.results.export.ss3_file import DataFile
from bayes_alk.results.export.writing import write

OLD_BLOCK = "2\n14 35\n2001 7 1 0 0 10 1 2 0 0\n-9999 0 0 0 0 0 0 0 0 0\n"


def template(rows, edges=(14, 35)):
    end = " ".join(["-9999", *"0" * (5 + 2 * len(edges))])
    lines = [str(len(edges)), " ".join(map(str, edges)) + " # lengths", *rows, f"{end} # end of lengths"]
    return files.SS3.replace(OLD_BLOCK, "".join(f"{line}\n" for line in lines))


def length_rows(text):
    return files.numbers(text[text.index("# lengths") : text.index("# end of lengths")])[:-1]


def exported(catch, folder, text, **options):
    (folder / "template").write_bytes(text.encode("latin-1"))
    written = write(catch, folder / "out", "ss3", {"template": folder / "template", **options})
    return (folder / "out").read_bytes().decode("latin-1"), written


def classical(fish, **options):
    return alk.fit(alk.read_samples(fish, **options), "forward", "mle", progress=False).catch_at_age()


@cache
def by_sex():
    """Females are 3 of every 4 fish, and the longer ones."""
    fish = pd.DataFrame(
        [
            (year, sex, length, age, count * (year - 2000))
            for year in (2001, 2002, 2004)
            for sex, length, age, count in [("F", 20, 1, 10), ("F", 40, 3, 20), ("M", 20, 2, 8), ("M", 30, 3, 2)]
        ],
        columns=["year", "sex", "length", "age", "count"],
    )
    return classical(fish, group="sex", bins="14:56:7", ages="1:3")


ROW = st.tuples(
    st.integers(2000, 2006), st.sampled_from([3, 7]), st.sampled_from([1, 2, -1]), st.integers(0, 3), st.integers(0, 2)
)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    old=st.lists(ROW, max_size=6, unique=True),
    edges=st.sampled_from([(14, 35), (21, 28, 42), (7, 14, 21, 28, 35, 42, 49, 56)]),
    options=st.fixed_dictionaries(
        {"fleet": st.sampled_from([1, 2, -1]), "sex": st.integers(0, 3)},
        optional={"month": st.just(7), "partition": st.integers(0, 2)},
    ),
    newline=st.sampled_from(["\n", "\r\n"]),
)
def test_length_rows_change_only_the_lines_announced(tmp_path_factory, old, edges, options, newline):
    rows = [" ".join(map(str, [*head, 900 + at, *[1] * 2 * len(edges)])) + " # old" for at, head in enumerate(old)]
    before = template(rows, edges).replace("\n", newline)
    try:
        after, written = exported(by_sex(), tmp_path_factory.mktemp("rows"), before, lengths=True, **options)
    except alk.InputError as error:
        assert re.search("unclear|more than one", str(error))  # noqa: PT017 (only some templates are refused)
        return
    spans = [
        part.split("-")
        for note in written.notes
        for found in re.findall(r"lines? ([\d, -]+) changed", note)
        for part in found.split(",")
    ]
    announced = {line for ends in spans for line in range(int(ends[0]), int(ends[-1]) + 1)}
    lines = [text.splitlines(keepends=True) for text in (before, after)]
    edits = [one for one in difflib.SequenceMatcher(None, *lines, autojunk=False).get_opcodes() if one[0] != "equal"]
    assert {line + 1 for _, start, end, *_ in edits for line in range(start, end)} == announced
    assert before.split("# end of lengths")[1] == after.split("# end of lengths")[1]
    gone = [head for head, text in zip(old, rows, strict=True) if text not in after]
    assert all(year in (2001, 2002, 2004) and fleet == options["fleet"] for year, _, fleet, *_ in gone)

    female, male = (
        np.histogram(lengths, [0, *edges[1:], 99], weights=counts)[0]
        for lengths, counts in (([20, 40], [10, 20]), ([20, 30], [8, 2]))
    )
    halves = [[female + male, 0 * male], [female, 0 * male], [0 * male, male], [female, male]][options["sex"]]
    new = [row for row in length_rows(after) if row[5] < 400]
    assert [(row[0], *row[2:4]) for row in new] == [
        (year, options["fleet"], options["sex"]) for year in np.array(new)[:, 0]
    ]
    assert sorted(row[0] for row in new) == [2001, 2002, 2004]
    for row in new:
        np.testing.assert_allclose(row[6:], np.concatenate(halves) / np.sum(halves), atol=1e-6)
        assert row[5] == pytest.approx(np.sum(halves) * (row[0] - 2000), abs=0.1)


def test_lengths_are_raised_by_haul_and_count_for_less_than_their_fish(tmp_path):
    """Each haul is of one length. The hauls of small fish caught three times what was measured."""
    hauls = pd.DataFrame({"haul": range(20), "total": [150, 50] * 10})
    fish = pd.DataFrame(
        {"haul": range(20), "length_mm": [200, 400] * 10, "age": [1, 2] * 10, "count": 50, "year": 2001}
    )
    catch = classical(fish, hauls=hauls, bins="140:560:70")
    (row,) = length_rows(exported(catch, tmp_path, template([]), lengths=True)[0])
    assert row[6:] == pytest.approx([0.75, 0.25, 0, 0])
    # The ratio estimator's variance for 20 such hauls is that of 25 single fish, and so few hauls count for less.
    assert 15 < row[5] <= 25


def test_each_fleet_has_its_lengths_and_ages_in_one_file(tmp_path, capsys):
    fish, landings = fleets.fish(), fleets.landings()
    samples = alk.read_samples(fish, group_catch=landings, **fleets.GRID)
    alk.fit(samples, "forward", "mle", progress=False).save(tmp_path / "posterior.nc")
    flags = (
        "--format",
        "ss3",
        "--lengths",
        "--conditional",
        "--by",
        "gear",
        "--fleets",
        "trawl=1,net=2,pots=1",
        "--years",
        2002,
    )
    assert command(capsys, "export", tmp_path, *flags, "--out", tmp_path / "rows").status == 0
    lengths, ages, _ = re.split(r"(?m)^-9999.*\n", (tmp_path / "rows").read_text())
    assert {row[2] for row in files.numbers(ages)} == {1, 2}
    trawl, net = files.numbers(lengths)
    assert trawl[:3] == [2002, 7, 1]
    caught = alk.load(tmp_path).catch_at_age().summary(by=["gear", "quarter"]).query("year == 2002 and gear == 'net'")
    weights, edges = caught.groupby("quarter")["number"].sum(), [0, *range(18, 58, 4), 99]
    each = fish.query("year == 2002 and gear == 'net'").groupby("quarter")["length_cm"]
    expected = sum(weights[name] * np.histogram(own, edges)[0] / len(own) for name, own in each) / weights.sum()
    np.testing.assert_allclose(net[6:], expected, atol=1e-4)


@pytest.mark.parametrize(
    ("edges", "message"), [((14, 18, 35), "spans several of the template's"), ((1, 5), "fall in one of the template's")]
)
def test_bins_that_cannot_be_made_from_the_fits_are_refused(tmp_path, edges, message):
    with pytest.raises(alk.InputError, match=message):
        exported(by_sex(), tmp_path, template([], edges), lengths=True)


@pytest.mark.parametrize("path", sorted(CASES.parent.glob("data/format_ss3/*")), ids=lambda path: path.stem)
def test_real_templates_keep_all_but_the_new_length_rows(path, tmp_path):
    file = DataFile.read(path).of_lengths()
    edges = np.append(file.data, 2 * file.data[-1] - file.data[-2])
    fish = pd.DataFrame({"year": file.last_year, "length": edges[[1, 2, 2, -2]], "age": [1, 2, 2, 3]})
    before, options = path.read_bytes().decode("latin-1"), {"lengths": True, "fleet": -1, "month": 7, "partition": 0}
    after, _ = exported(classical(fish, bins=edges), tmp_path, before, **options)
    (change,) = [line for line in difflib.ndiff(before.splitlines(), after.splitlines()) if line[0] in "+-"]
    (row,) = files.numbers(change[2:])
    assert (row[:3], row[7:9], len(row)) == (
        [file.last_year, 7, -1],
        [0.25, 0.5],
        6 + len(file.data) * (1 + file.two_sexes),
    )


@pytest.mark.parametrize(
    "error",
    [alk.AgeingError(0.12, 0.1), alk.AgeingError.from_vectors(range(9), np.linspace(0.3, 1, 9), 0.9 * np.arange(9))],
)
def test_a_definition_gives_ss3_the_same_chances_of_each_reading(error):
    """SS3 takes the observed age as normal, and an age bin as running up to the next."""
    mean, sd = error.for_ss3(8).to_numpy()
    chances = np.diff(stats.norm(mean[:, None], sd[:, None]).cdf([-np.inf, *range(1, 9), np.inf]))
    np.testing.assert_allclose(chances[:-1], error.matrix(range(9))[:-1], atol=1e-6)


def test_a_matrix_keeps_its_share_of_right_readings():
    table = 0.8 * np.eye(5) + 0.1 * (np.eye(5, k=1) + np.eye(5, k=-1))
    mean, sd = alk.AgeingError.from_matrix(range(1, 6), 100 * table + np.diag([10, 0, 0, 0, 10])).for_ss3(7)[3]
    assert (mean, sd) == pytest.approx((3.5, 0.5 / stats.norm.ppf(0.9)), abs=0.002)


def test_the_fits_definition_is_added_once_and_suits_the_kind_of_row(samples, tmp_path):
    catch = alk.fit(samples, "fial", "mle", ageing_error=0.1, starts=1, progress=False).catch_at_age(years=2002)
    text, _ = exported(catch, tmp_path, files.ss3(), conditional=True, ageing_error="fit")
    file = DataFile.read(tmp_path / "out")
    np.testing.assert_allclose(file.errors[2], [np.arange(6) + 0.5, [0.001, 0.1, 0.2, 0.3, 0.4, 0.5]])
    assert {row[5] for row in files.age_rows(text)} == {3}
    assert exported(catch, tmp_path, text, conditional=True, ageing_error="fit")[0] == text
    (row,) = files.age_rows(exported(catch, tmp_path, text, ageing_error="fit")[0])
    assert (row[5], DataFile.read(tmp_path / "out").error_free) == (4, [4])
    with pytest.raises(alk.InputError, match="corrected for ageing error already"):
        exported(catch, tmp_path, text, ageing_error=alk.AgeingError(0.2))


def test_weights_at_age_are_written_and_updated(catch, tmp_path):
    options, weights = {"weights_out": tmp_path / "wtatage.ss", "fleet": 2}, catch.mean["mean_weight"].to_numpy()
    exported(catch, tmp_path, files.SS3, **options)
    oldest, *rows, end = files.numbers((tmp_path / "wtatage.ss").read_text())
    assert (oldest, end[0], len(end)) == ([5], -9999, 12)
    assert [row[:6] for row in rows] == [[year, 1, sex, 1, 1, 2] for sex in (1, 2) for year in range(2001, 2006)]
    np.testing.assert_allclose(np.array(rows)[:5, 6:], weights[:, [0, 0, 1, 2, 3, 3]], atol=1e-6)

    old = ["3 # maxage", "2002 1 1 1 1 2 9 9 9 9", "-2000 1 1 1 1 2 8 8 8 8", "2002 1 1 1 1 0 7 7 7 7", "-9999 0"]
    (tmp_path / "wtatage.ss").write_text("\n".join(old))
    catch.in_years([2002]).write(tmp_path / "rows", "ss3", **options)
    *kept, new, end = (tmp_path / "wtatage.ss").read_text().splitlines()
    assert [*kept, end] == [old[0], *old[2:]]
    plus = np.average(weights[1, 2:], weights=catch.mean["number"][1, 2:])
    assert files.numbers(new)[0] == pytest.approx([2002, 1, 1, 1, 1, 2, *weights[1, [0, 0, 1]], plus], rel=0.005)
