"""The rule for every template: replace exactly the rows that the new ones stand for, and say so."""

import difflib
import re

import assessment_files as files
import numpy as np
import pytest
from helpers import TOTALS, composition
from hypothesis import given, settings
from hypothesis import strategies as st

import bayes_alk as alk
from bayes_alk.results.export.writing import write

OLD = "40 1 2 3 4 5 5"


@pytest.fixture(scope="module")
def one_year(fial_fit):
    return fial_fit.catch_at_age(years=2002)


def exported(catch, folder, format, template, **options):
    """The new text, and what the user is told."""
    (folder / "template").write_bytes(template.encode("latin-1"))
    written = write(catch, folder / "out", format, {"template": folder / "template", **options})
    return (folder / "out").read_bytes().decode("latin-1"), written


class TestStockSynthesis:
    @pytest.fixture
    def rows(self, one_year, tmp_path):
        def export(*old, definitions=2, **options):
            text, self.written = exported(
                one_year, tmp_path, "ss3", files.ss3(*old, definitions=definitions), **options
            )
            return files.age_rows(text)

        return export

    def test_one_sex_takes_its_half_of_a_joint_row(self, rows, one_year):
        female, male = rows(f"2002 5 1 3 2 2 1 -1 {OLD}", sex=1)
        p = composition(one_year.fit)[1]
        assert female[:8] == [2002, 5, 1, 1, 2, 2, 1, -1]
        assert female[9:] == pytest.approx([p[0], p[1], p[2:].sum(), 0, 0, 0])
        assert male == [2002, 5, 1, 2, 2, 2, 1, -1, 40 * 14 / 20, 0, 0, 0, 4, 5, 5]

    def test_another_month_stays(self, rows):
        march, september = rows(f"2002 3 1 0 0 2 -1 -1 {OLD}", month=9)
        assert (march[1], march[8], september[1], september[5]) == (3, 40, 9, 2)

    def test_ghost_rows_and_fitted_rows_leave_each_other_alone(self, rows):
        old = f"2002 7 1 1 2 2 4 4 {OLD}", f"2002 7 -1 0 2 2 -1 -1 {OLD}"
        assert [(row[2], row[8] == 40) for row in rows(*old, fleet=-1)] == [(1, True), (-1, False)]
        assert [(row[2], row[8] == 40) for row in rows(*old)] == [(1, False), (-1, True)]
        assert rows(old[0], fleet=-1)[1][:8] == [2002, 7, -1, 0, 2, 2, -1, -1]

    @pytest.mark.parametrize(
        ("definitions", "expected"),
        [({2000: 1, 2001: 2, 2004: 5}, 3), ({2000: 1, 2001: 4, 2005: 4, 2006: 2}, 4), ({2000: 1, 2001: 4}, 4)],
    )
    def test_a_new_year_has_its_own_ageing_error(self, rows, definitions, expected):
        found = rows(*(f"{year} 7 1 0 0 {at} -1 -1 {OLD}" for year, at in definitions.items()), definitions=7)
        assert [row[0] for row in found] == sorted([*definitions, 2002])
        assert next(row[5] for row in found if row[0] == 2002) == expected

    def test_a_new_year_stays_out_of_a_super_period(self, rows):
        found = rows(f"2000 -7 1 0 0 1 -1 -1 {OLD}", f"2001 -7 -1 0 0 1 -1 -1 {OLD}", f"2004 7 1 0 0 1 -1 -1 {OLD}")
        assert [row[:2] for row in found] == [[2000, -7], [2001, -7], [2002, 7], [2004, 7]]

    def test_the_full_range_of_lengths_is_a_composition(self, rows):
        assert rows(f"2002 7 1 0 0 1 1 33 {OLD}")[0][6:8] == [1, 33]
        assert not any("Conditional" in remark for remark in self.written.remarks)

    @pytest.mark.parametrize(
        ("old", "options", "message"),
        [
            (["2001 -7 1 0 0 1", "2003 -7 -1 0 0 1"], {}, "super-period pools the ages of 2001 to 2003"),
            (["2000 -7 1 0 0 1"], {}, "never closed"),
            (["2002 3 1 0 0 1", "2002 9 1 0 0 1"], {}, "more than one month"),
            (["2001 3 1 0 1 1", "2001 3 1 0 2 1"], {}, "more than one partition"),
            (["2002 7 1 0 0 1"], {"partition": 2}, "shares fish with partition 2"),
            (["2002 7 1 0 0 1"], {"sex": 1}, "it holds all the fish"),
            (["2001 7 1 0 0 1", "2003 7 1 0 0 2"], {}, "which ageing-error definition"),
            ([], {"sex": 3}, "need a fit by sex"),
        ],
    )
    def test_what_is_unclear_is_refused(self, rows, old, options, message):
        with pytest.raises(alk.InputError, match=message):
            rows(*(f"{row} -1 -1 {OLD}" for row in old), **options)


class TestLowestoft:
    def test_a_users_series_is_updated_and_lengthened(self, catch, tmp_path, capsys):
        for name, value in (("cn.dat", 5e5), ("cw.dat", 0.5)):
            (tmp_path / name).write_bytes(files.series(value=value).encode("latin-1"))
        catch.write(tmp_path / "cn.dat", "sam", weights_out=tmp_path / "cw.dat")
        for name, value, new in (("cn.dat", 5e5, "number"), ("cw.dat", 0.5, "mean_weight")):
            years, found, _ = files.lowestoft((tmp_path / name).read_text("latin-1"))
            assert years == [1998, 2005]
            np.testing.assert_allclose(found, np.vstack([np.full((3, 4), value), catch.mean[new]]))
        assert "cn.dat, the catch numbers of years 2001-2003: lines 9-11 changed." in capsys.readouterr().err

    def test_a_series_in_thousands(self, catch, tmp_path):
        with pytest.raises(alk.InputError, match="scale=1000"):
            exported(catch, tmp_path, "sam", files.series(value=500))
        text, _ = exported(catch, tmp_path, "sam", files.series(value=500), scale=1000)
        np.testing.assert_allclose(files.lowestoft(text)[1][3:], catch.mean["number"] / 1000)

    def test_the_covariances_follow_their_years(self, fial_fit, tmp_path):
        early, late = (
            fial_fit.catch_at_age(TOTALS, cv=0.1, years=years) for years in ([2001, 2002, 2003], [2003, 2004])
        )
        old, new = (part.write(tmp_path / f"{len(part.years)}", "sam")[0].read_text() for part in (early, late))
        found = files.lowestoft(exported(late, tmp_path, "sam", old)[0])[2]
        np.testing.assert_array_equal(found, [*files.lowestoft(old)[2][:2], *files.lowestoft(new)[2]])
        np.testing.assert_array_equal(files.lowestoft(late.write(tmp_path / "3", "sam")[0].read_text())[2], found)
        with pytest.raises(alk.InputError, match="cannot be updated"):
            exported(late, tmp_path, "sam", files.series() + "#' @weight\n#' matrix(1, 6, 4)\n")

    def test_sams_traps_are_told(self, fial_fit, tmp_path):
        catch = fial_fit.catch_at_age(weight={2002: 5e4}, weight_unit="kg", length_weight=(0.01, 3, "g"), years=2002)
        written = write(catch, tmp_path / "cn.dat", "sam", {})
        told = " ".join(written.remarks + written.notes)
        assert all(words in told for words in ("has no CV", "file of one year", "two fleets"))


class TestAsap:
    def test_a_stated_first_age(self, catch, tmp_path):
        text, _ = exported(catch, tmp_path, "asap", files.asap(), first_age=0)
        numbers = catch.mean["number"].to_numpy()
        expected = np.column_stack([np.zeros(5), numbers[:, :2], numbers[:, 2:].sum(1)])
        np.testing.assert_allclose(files.wham_items(text)[23][1:6, :4], expected)

    def test_the_catchs_own_weights_are_replaced(self, catch, tmp_path):
        items = files.wham_items(exported(catch, tmp_path, "asap", files.asap(pointers=[1, *[2] * 7]))[0])
        np.testing.assert_allclose(items[11], np.vstack([[0.5] * 4, catch.mean["mean_weight"], [0.5] * 4]))

    def test_weights_that_the_spawners_share_are_kept(self, catch, tmp_path):
        text, _ = exported(catch, tmp_path, "asap", files.asap(pointers=[1, 2, 2, 2, 2, 2, 1, 1]))
        count, shared, _, own, pointers = files.wham_items(text)[10:15]
        assert (count.item(), set(shared.ravel()), pointers.ravel().tolist()) == (3, {0.5}, [3, 2, 2, 2, 2, 2, 1, 1])
        np.testing.assert_allclose(own[1:6], catch.mean["mean_weight"])

    def test_the_blocks_alone(self, catch, tmp_path):
        _, _, cvs, weights = files.wham_items(catch.write(tmp_path / "out", "asap")[0].read_text())
        assert cvs.ravel().tolist() == [0.05] * 5
        np.testing.assert_allclose(weights, catch.mean["mean_weight"])


@pytest.mark.parametrize("mark", ["!", "_", "@", "*", "--"])
def test_vpa2box_version_3_with_any_comment_mark(catch, tmp_path, mark):
    old = files.vpa2box().replace("1 4 4 4 AGES", "1 4 4 AGES").replace("0 0 1 1 1", "0 0 1 1")
    old = f"{mark} 1 2 3\n" + old.replace("2002\t", f"{mark} 2002 'was revised'\n2002\t")
    text, _ = exported(catch, tmp_path, "vpa2box", old)
    assert [line for line in text.split("\n") if line.startswith(mark)] == [
        f"{mark} 1 2 3",
        f"{mark} 2002 'was revised'",
    ]
    rows = [
        row
        for row in files.numbers(text.replace(mark, "#").split("'WEST'")[0])
        if len(row) == 5 and 2000 < row[0] < 2006
    ]
    np.testing.assert_allclose(np.array(rows)[:, 1:], catch.mean["number"])


SS3_ROWS = st.tuples(
    st.sampled_from([-2002, 2000, 2001, 2002, 2003, 2005, 2006]),
    st.sampled_from([7, 7, 7, 7, 7, 3, -7]),
    st.sampled_from([1, 1, 2, -1]),
    st.integers(0, 3),
    st.sampled_from([0, 0, 0, 0, 2]),
    st.sampled_from([2, 2, 2, 2, 1]),
    st.sampled_from(["-1 -1", "1 33", "4 4"]),
    st.sampled_from([OLD, f"{OLD} # note", f"{OLD}\n# between", "40\n 1 2 3 4 5 5"]),
).map(lambda cells: " ".join(map(str, cells)))
CASES = st.one_of(
    st.tuples(
        st.just("ss3"),
        st.lists(SS3_ROWS, max_size=6).map(lambda rows: files.ss3(*rows)),
        st.fixed_dictionaries(
            {}, optional={"fleet": st.sampled_from([2, -1]), "sex": st.integers(0, 2), "month": st.sampled_from([3, 7])}
        ),
    ),
    st.tuples(st.just("sam"), st.builds(files.series, st.integers(1997, 2003), st.integers(2003, 2008)), st.just({})),
    st.tuples(st.just("vpa2box"), st.just(files.vpa2box()), st.fixed_dictionaries({"area": st.integers(1, 2)})),
    st.tuples(
        st.just("asap"),
        st.builds(
            files.asap,
            st.integers(3, 8),
            st.integers(2, 4),
            pointers=st.lists(st.integers(1, 2), min_size=8, max_size=8),
        ),
        st.fixed_dictionaries({"fleet": st.integers(1, 2)}),
    ),
)


def announced(notes):
    """The template's lines that are said to have changed, and the number said to have been added."""
    spans = re.findall(r"(\d+)(?:-(\d+))?", " ".join(re.findall(r"lines? ([-\d, ]+) changed", " ".join(notes))))
    changed = {line for first, last in spans for line in range(int(first), int(last or first) + 1)}
    return changed, sum(map(int, re.findall(r"(\d+) lines? added", " ".join(notes))))


@settings(max_examples=120, deadline=None, derandomize=True)
@given(CASES, st.sampled_from(["\n", "\r\n"]))
@pytest.mark.long
def test_a_template_differs_only_in_the_rows_announced(catch, tmp_path_factory, case, newline):
    (format, template, options), folder = case, tmp_path_factory.mktemp("template")
    template = template.replace("\n", newline)
    try:
        text, written = exported(catch, folder, format, template, **options)
    except alk.InputError:
        assert format == "ss3"
        assert not (folder / "out").exists()
        return
    (changed, added), old, new = announced(written.notes), template.split(newline), text.split(newline)
    rest = iter(new)
    assert all(line in rest for number, line in enumerate(old, 1) if number not in changed)
    assert len(old) - len(changed) + added <= len(new) <= len(old) + added + len(changed) * (format == "ss3")
    # Read back by a second export, which then has nothing left to change.
    again, _ = exported(catch, folder, format, text, **options)
    assert not list(difflib.unified_diff(new, again.split(newline)))
    if format == "ss3":
        fleet = str(options.get("fleet", 1))
        heads = [old[number - 1].split() for number in changed if not old[number - 1].startswith(" ")]
        assert all(2001 <= int(year) <= 2005 and own == fleet and int(month) > 0 for year, month, own, *_ in heads)
