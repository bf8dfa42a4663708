"""Exports mean to Stock Synthesis and SAM what they mean to us."""

import assessment_files as files
import numpy as np
import pytest
from helpers import fit

import bayes_alk as alk
from bayes_alk.results.export.writing import write

OLD = "40 1 2 3 4 5 5"
WITH_ERROR = "-1 -1 -1 -1 -1 -1\n0.5 0.5 0.5 0.5 0.5 0.5\n"
WITHOUT = "-1 -1 -1 -1 -1 -1\n0.001 0.001 0.001 0.001 0.001 0.001\n"


def small(bins, years=(2002,), **options):
    """The same key in each year, with three ages and three bins."""
    aged = np.tile([[6, 2, 0], [1, 5, 1], [0, 1, 4]], (len(years), 1, 1))
    samples = alk.Samples.from_counts(aged, aged.sum(1) * 9, bins=bins, ages=(1, 3), years=years, **options)
    return fit(samples, "forward", "exact")


def into(catch, folder, template, **options):
    (folder / "template").write_text(template, encoding="latin-1")
    written = write(catch, folder / "out", "ss3", {"template": folder / "template", **options})
    return (folder / "out").read_text(encoding="latin-1"), written


@pytest.fixture(scope="module")
def corrected(samples):
    return fit(samples, "forward", "mle", ageing_error=0.1).catch_at_age(years=2002)


class TestAgeingError:
    def test_corrected_ages_get_the_definition_with_none(self, corrected, tmp_path):
        template = files.ss3(f"2002 7 1 0 0 1 -1 -1 {OLD}").replace(WITH_ERROR * 2, WITH_ERROR + WITHOUT)
        assert files.age_rows(into(corrected, tmp_path, template)[0])[0][5] == 2
        with pytest.raises(alk.InputError, match=r"definition 1 of template has error.*ageing_error=2"):
            into(corrected, tmp_path, template, ageing_error=1)

    @pytest.mark.parametrize("second", [WITH_ERROR, WITHOUT.replace("-1 -1 -1 -1 -1 -1", "0.5 1.5 2.5 3 3.5 4")])
    def test_a_file_with_no_such_definition_is_refused(self, corrected, tmp_path, second):
        with pytest.raises(alk.InputError, match="every definition in template has error"):
            into(corrected, tmp_path, files.ss3().replace(WITH_ERROR * 2, WITH_ERROR + second))

    def test_conditional_rows_hold_the_ages_as_read_and_keep_their_definition(self, tmp_path):
        samples = small([11, 14, 35, 59]).samples
        catch = fit(samples, "forward", "mle", ageing_error=0.1).catch_at_age()
        text, _ = into(catch, tmp_path, files.ss3(f"2002 7 1 0 0 2 1 1 {OLD}"), conditional=True)
        assert {row[5] for row in files.age_rows(text)} == {2}


class TestConditionalRows:
    def test_a_bin_from_zero_is_named_by_its_number(self, tmp_path):
        small([0, 10, 20, 30]).catch_at_age().write(tmp_path / "rows", "ss3", conditional=True)
        text = (tmp_path / "rows").read_text()
        assert "Lbin method 1" in text
        assert [row[6:8] for row in files.numbers(text)[:-1]] == [[1, 1], [2, 2], [3, 3]]

    def test_method_2_becomes_method_1_and_other_rows_keep_their_meaning(self, tmp_path):
        template = files.ss3(f"2001 7 2 0 0 1 2 2 {OLD}").replace("1 #_Lbin", "2 #_Lbin")
        text, written = into(small([11, 14, 35, 59]).catch_at_age(), tmp_path, template, conditional=True, fleet=1)
        assert "\n1 #_Lbin_method" in text
        # The population bins are 11, 12.5, ..., 59: so 14 is the third, and 35, the second data bin, the 17th.
        assert sorted((row[2], *row[6:8]) for row in files.age_rows(text)) == [
            *((1, 1, 2), (1, 3, 16), (1, 17, 33), (2, 17, 17))
        ]
        assert any("changed to method 1" in remark for remark in written.remarks)

    def test_more_rows_than_ss3_holds(self, tmp_path):
        aged = np.ones((1, 2, 151))
        samples = alk.Samples.from_counts(aged, aged.sum(1) * 9, bins=range(1, 153), ages=(1, 2), years=[2002])
        with pytest.raises(alk.InputError, match="151 age rows in one season of 2002"):
            fit(samples, "forward", "mle").catch_at_age().write(tmp_path / "rows", "ss3", conditional=True)

    def test_aged_fish_with_no_length_span_all_bins(self, tmp_path):
        result = small([10, 20, 30, 40], age_only=[[3, 0, 2]])
        result.catch_at_age().write(tmp_path / "rows", "ss3", conditional=True)
        rows = files.numbers((tmp_path / "rows").read_text())[:-1]
        assert rows[-1][6:9] == [10, 30, 5]
        assert sum(row[8] for row in rows) == 25


def test_a_month_for_an_exact_time(tmp_path):
    catch = small([11, 14, 35, 59]).catch_at_age()
    rows = files.age_rows(into(catch, tmp_path, files.ss3(f"2002 7 1 0 0 1 -1 -1 {OLD}"), month=1007)[0])
    assert [row[:2] for row in rows] == [[2002, 1007]]
    with pytest.raises(alk.InputError, match="month must be"):
        catch.write(tmp_path / "rows", "ss3", month=1013)


class TestSam:
    def test_a_year_with_no_covariance_is_a_matrix_of_numbers(self, tmp_path):
        for years in ((2001, 2002), (2004,)):
            catch = small([10, 20, 30, 40], years).catch_at_age(number=dict.fromkeys(years, 1e6), cv=0.1)
            catch.write(tmp_path / "cn.dat", "sam")
        text = (tmp_path / "cn.dat").read_text()
        assert (text.count("matrix(NA_real_, 3, 3)"), text.count("matrix(NA,")) == (1, 0)

    def test_a_second_export_leaves_the_firsts_weights(self, tmp_path):
        def export(name, factor):
            catch = result.catch_at_age(number={2002: 1e6}, length_weight=(factor, 3, "kg"), cv=0.1)
            return [path.name for path in catch.write(tmp_path / name, "sam")]

        result = small([10, 20, 30, 40])
        assert export("females.dat", 1e-5) == ["females.dat", "cw.dat"]
        females = (tmp_path / "cw.dat").read_text()
        assert export("males.dat", 2e-5) == ["males.dat", "males_cw.dat"]
        assert (tmp_path / "cw.dat").read_text() == females
        assert export("females.dat", 3e-5) == ["females.dat", "cw.dat"]
        assert export("males.dat", 2e-5) == ["males.dat", "males_cw.dat"]
