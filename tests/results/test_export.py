"""The writers, read back by each program's rules."""

import assessment_files as files
import numpy as np
import pandas as pd
import pytest
from helpers import TOTALS, command, composition, fit

import bayes_alk as alk

HOSTILE = "=1+1\n#' @cov\r#' system('x')\u2028\x0b1999 1 2"


@pytest.fixture(scope="module")
def with_gap(samples):
    return fit(samples, "forward", "exact").catch_at_age(TOTALS, length_weight=(0.01, 3))


@pytest.fixture
def written(tmp_path):
    def write(catch, format, template=None, **options):
        if template is not None:
            options["template"] = tmp_path / "template.dat"
            options["template"].write_bytes(template.encode("latin-1"))
        return catch.write(tmp_path / "out.dat", format, **options)[0].read_bytes().decode("latin-1")

    return write


def test_sam_has_numbers_log_covariance_and_weights(catch, tmp_path):
    paths = catch.write(tmp_path / "cod_cn.dat", "sam", scale=1000, sample_size="marginal")
    assert [path.name for path in paths] == ["cod_cn.dat", "cod_cw.dat"]
    (years, numbers, covariances), (_, weights, none) = (files.lowestoft(path.read_text()) for path in paths)
    assert (years, len(none)) == ([2001, 2005], 0)
    np.testing.assert_allclose(numbers.sum(1), TOTALS["number"] / 1000, rtol=0.003)
    np.testing.assert_allclose((numbers * weights).sum(1) * 1000, catch.stacked("total_weight").mean(0))
    for year, covariance in enumerate(covariances):
        np.testing.assert_allclose(covariance, np.cov(np.log(catch.stacked("number")[:, year].T)), rtol=1e-6)
        assert np.linalg.eigvalsh(covariance).min() > 0


def test_sam_marks_a_year_without_an_estimate_as_missing(with_gap, written, tmp_path):
    with pytest.warns(alk.FitWarning, match="no estimate for year 2003"):
        _, numbers, covariances = files.lowestoft(written(with_gap, "sam"))
    assert (numbers[2] == -1).all()
    assert len(covariances) == 5
    assert (files.lowestoft((tmp_path / "cw.dat").read_text())[1] > 0).all()


def test_a_users_own_cw_file_is_left_alone(catch, tmp_path):
    (tmp_path / "cw.dat").write_text("mine")
    with pytest.warns(alk.FitWarning, match="left as it is"):
        catch.write(tmp_path / "cn.dat", "sam")
    assert (tmp_path / "cw.dat").read_text() == "mine"


def test_ss3_rows_and_a_full_width_terminator(catch, written):
    *rows, end = files.numbers(written(catch, "ss3", fleet=2, month=4, two_sexes=True, sex=2))
    rows = np.array(rows)
    assert end == [-9999] + [0] * 16
    assert rows[:, :8].tolist() == [[year, 4, 2, 2, 0, 1, -1, -1] for year in range(2001, 2006)]
    np.testing.assert_allclose(rows[:, 8], catch.input_sample_sizes(), atol=0.05)
    np.testing.assert_allclose(rows[:, 9:], np.hstack([np.zeros((5, 4)), composition(catch.fit)]))


def test_ss3_conditional_rows_hold_every_aged_fish_once(catch, samples, written):
    rows = np.array(files.numbers(written(catch, "ss3", conditional=True))[:-1])
    assert (rows[:, 6] == rows[:, 7]).all()
    np.testing.assert_array_equal(rows[:, 8], rows[:, 9:].sum(1))
    found = np.zeros(samples.aged.shape)
    found[rows[:, 0].astype(int) - 2001, :, samples.edges.searchsorted(rows[:, 6])] = rows[:, 9:]
    np.testing.assert_array_equal(found, samples.aged)
    assert rows[:, 8].all()


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_ss3_template_changes_only_this_fleets_rows(catch, written, newline):
    template = files.SS3.replace("\n", newline)
    before, after = template.split(f"2001 3 1 0 0 2 -1 -1 12 1 1 1 0 0 0 # old{newline}")
    text = written(catch, "ss3", template)
    assert text.startswith(before)
    assert text.endswith(after)
    middle = text[len(before) : -len(after)]
    rows, p = np.array(files.numbers(middle)), composition(catch.fit)
    assert middle.count(newline) == 5
    assert rows[0, :8].tolist() == [2001, 3, 1, 0, 0, 2, -1, -1]
    np.testing.assert_allclose(rows[:, 9:], np.column_stack([p[:, :2], p[:, 2:].sum(1), np.zeros((5, 3))]))


def test_ss3_conditional_rows_span_the_templates_finer_bins(written):
    samples = alk.Samples.from_counts(np.eye(3) + 1, [9, 9, 9], bins=[14, 17, 20, 26], ages=(1, 3))
    catch = fit(samples, "forward", "mle").catch_at_age(years=2004)
    rows = [row for row in files.numbers(written(catch, "ss3", files.SS3, conditional=True)) if row[0] == 2004]
    # The population's 33 bins are 1.5 wide from 11, and the fit's end bins gather all beyond them.
    assert [row[6:8] for row in rows] == [[1, 4], [5, 6], [7, 33]]


def test_vpa2box_block(catch, written):
    *rows, end = files.numbers(written(catch, "vpa2box"))
    assert end == [-1]
    np.testing.assert_allclose(rows, np.column_stack([TOTALS["year"], catch.stacked("number").mean(0)]))


@pytest.mark.parametrize("area", [1, 2])
def test_vpa2box_template_gets_its_years_in_order(catch, written, area):
    template = files.vpa2box()
    parts, old = written(catch, "vpa2box", template, area=area).split("'WEST'"), template.split("'WEST'")
    assert parts[2 - area] == old[2 - area]
    rows = np.array([row for row in files.numbers(parts[area - 1]) if len(row) == 5 and row[0] > 1000])
    assert rows[:, 0].tolist() == list(range(2000, 2007))
    np.testing.assert_allclose(rows[:, 1:], [[5, 6, 7, 8], *catch.stacked("number").mean(0), [5, 6, 7, 8]])


def test_asap_has_the_landed_tonnes_last_and_no_sample_in_a_gap(with_gap, written):
    totals = pd.DataFrame({"year": TOTALS["year"], "weight_kg": [1000, 2000, 3000, 4000, 5000]})
    matrix, sizes = files.wham_items(written(with_gap.fit.catch_at_age(totals, need_numbers=False), "asap"))
    np.testing.assert_allclose(matrix[:, :4], np.nan_to_num(composition(with_gap.fit)))
    assert matrix[:, 4].tolist() == [1, 2, 3, 4, 5]
    np.testing.assert_allclose(sizes[:, 0], with_gap.input_sample_sizes().fillna(0), atol=0.05)


def test_asap_never_passes_numbers_off_as_weight(fial_fit, written):
    with pytest.warns(alk.FitWarning, match="landed weight"):
        matrix, _ = files.wham_items(written(fial_fit.catch_at_age(TOTALS), "asap"))
    assert (matrix[:, -1] == -999).all()


def test_asap_template_changes_one_fleets_catch_cvs_and_sample_sizes(catch, written):
    old, new = files.wham_items(files.asap()), files.wham_items(written(catch, "asap", files.asap(), fleet=2))
    # WHAM's order: the second fleet's catch is item 24, and the CVs and sample sizes are near the end.
    old[24][1:6, :4], old[-3][1:6, 1] = catch.stacked("number").mean(0), catch.input_sample_sizes().round(1)
    old[-5][1:6, 1] = 0.05
    for expected, found in zip(old, new, strict=True):
        np.testing.assert_allclose(found, expected)


def test_flr_has_each_key_once_and_real_draws_as_iterations(catch, tmp_path):
    catch.write(tmp_path / "n.csv", "flr", draws=50, weights_out=tmp_path / "w.csv")
    numbers, weights = pd.read_csv(tmp_path / "n.csv"), pd.read_csv(tmp_path / "w.csv")
    assert list(numbers) == ["age", "year", "unit", "season", "area", "iter", "data", "units"]
    assert not numbers.duplicated(["age", "year", "iter"]).any()
    assert numbers["iter"].unique().tolist() == list(range(1, 51))
    last = numbers["iter"] == 50
    np.testing.assert_allclose(numbers["data"][last], catch.draws["number"][-1, -1].values.ravel(), rtol=1e-7)
    np.testing.assert_allclose(weights["data"][last], catch.draws["mean_weight"][-1, -1].values.ravel(), rtol=1e-7)


def test_one_file_a_draw(catch, tmp_path):
    paths = catch.write(tmp_path / "cn.dat", "sam", each_draw=True, draws=3)
    assert [path.name for path in paths] == [f"{kind}_00{at}.dat" for kind in ("cn", "cw") for at in (1, 2, 3)]
    _, numbers, covariances = files.lowestoft(paths[0].read_text())
    np.testing.assert_allclose(numbers, catch.draws["number"][0, 0])
    assert len(covariances) == 0


@pytest.mark.parametrize("format", ["ss3", "sam", "vpa2box", "asap"])
def test_a_title_stays_one_line_of_text(catch, written, format):
    plain, titled = (written(catch, format, title=title).splitlines() for title in ("", HOSTILE))
    assert titled[1:] == plain[1:]
    assert "system('x')" in titled[0]
    assert "#'" not in titled[0]


def test_a_title_is_no_formula_in_a_spreadsheet(catch, tmp_path):
    catch.write(tmp_path / "catch.csv", title=HOSTILE)
    table = pd.read_csv(tmp_path / "catch.csv")
    assert table.pop("title").str.startswith("'=1+1").all()
    assert table["length_unit"].isna().all()
    pd.testing.assert_frame_equal(table.assign(length_unit=""), catch.summary())


@pytest.mark.parametrize(
    ("format", "options", "message"),
    [
        ("vpa2box", {}, "no estimate for year 2003"),
        ("sma", {}, "Did you mean 'sam'"),
        ("sam", {"fleet": 2}, "applies to: ss3, asap"),
        ("ss3", {"sex": 2}, "two sexes"),
        ("ss3", {"template": files.SS3, "fleet": 3}, "no fleet 3"),
        ("ss3", {"template": files.SS3.replace("\n1 2 3\n", "\n1 2 5\n")}, "plus group is 4"),
        ("ss3", {"template": files.SS3.replace("1.5 11", "2 11"), "conditional": True}, "bin edge at 20"),
        ("ss3", {"template": files.SS3[:400]}, "the file ends before"),
        ("ss3", {"template": files.asap()}, "SS3 3.30 data file"),
        ("asap", {"template": files.asap().replace("\n9 ", "\n", 1)}, "do not add up|expected"),
        ("asap", {"template": files.asap(ages=6)}, "plus group is 4"),
        ("vpa2box", {"template": files.vpa2box().replace("2000 2006", "1980 1990")}, "none of the fit's years"),
    ],
)
def test_what_cannot_be_written_truly_is_refused(with_gap, written, tmp_path, format, options, message):
    with pytest.raises(alk.InputError, match=message):
        written(with_gap, format, **options)
    assert not (tmp_path / "out.dat").exists()


def test_the_command(fial_fit, tmp_path, capsys):
    fial_fit.save(tmp_path / "posterior.nc")
    TOTALS.to_csv(tmp_path / "catch.csv", index=False)
    export = ("export", tmp_path, "--format", "sam", "--out")
    assert command(capsys, *export, tmp_path / "cn.dat", "--catch", tmp_path / "catch.csv").status == 0
    np.testing.assert_allclose(files.lowestoft((tmp_path / "cn.dat").read_text())[1].sum(1), TOTALS["number"])
    for arguments, message in (
        ([tmp_path / "new.dat"], "--catch FILE"),
        ([tmp_path / "posterior.nc"], "written over"),
        ([tmp_path / "catch.csv", "--catch", tmp_path / "catch.csv"], "written over"),
    ):
        run = command(capsys, *export, *arguments)
        assert (run.status, message in run.err) == (2, True)


def test_a_fit_that_did_not_converge_needs_the_flag(samples, tmp_path, capsys):
    fit(samples, "fial", draws=20, max_draws=20).save(tmp_path / "posterior.nc")
    export = ("export", tmp_path, "--format", "ss3", "--out", tmp_path / "ages.ss")
    assert command(capsys, *export).status == 2
    assert not (tmp_path / "ages.ss").exists()
    assert command(capsys, *export, "--allow-unconverged").status == 3
    assert "NOT CONVERGED" in (tmp_path / "ages.ss").read_text()


def test_undated_samples_take_their_year_from_the_catch_or_the_user(written):
    samples = alk.Samples.from_counts([[30, 10], [1, 20]], [400, 300], bins=[10, 20, 40], ages=(1, 2))
    result = fit(samples, "forward", "mle")
    with pytest.raises(alk.InputError, match="needs a year"):
        written(result.catch_at_age(), "ss3")
    for catch in (result.catch_at_age(years=2010), result.catch_at_age(number={2010: 5})):
        assert files.numbers(written(catch, "ss3"))[0][0] == 2010
