"""A fit by sex, exported one sex at a time and both together."""

import assessment_files as files
import numpy as np
import pandas as pd
import pytest
from helpers import command, fit

import bayes_alk as alk

pytestmark = pytest.mark.long

# The shares of the year's fish at ages 1 to 3.
FEMALES, MALES = np.array([0.1, 0.2, 0.3]), np.array([0.25, 0.1, 0.05])
TOTALS = {2001: 1e6, 2002: 2e6}


def by_sex(names):
    """Males weigh a fifth more at a length."""
    rng = np.random.default_rng(1)
    cell = rng.choice(6, 6000, p=[*FEMALES, *MALES])
    length = rng.normal(8 + 10 * (cell % 3 + 1) - 2 * (cell // 3), 2)
    fish = {"year": np.repeat([2001, 2002], 3000), "sex": np.array(names)[cell // 3], "length_cm": length}
    fish |= {"age": cell % 3 + 1, "weight_g": 0.01 * length**3 * (1 + 0.2 * (cell // 3)) * rng.lognormal(0, 0.05, 6000)}
    samples = alk.read_samples(pd.DataFrame(fish), group="sex", bins="8:48:2", random_ages=True)
    return fit(samples, "grouped"), pd.DataFrame(fish)


@pytest.fixture(scope="module")
def sexes():
    return by_sex(["F", "M"])


@pytest.fixture
def rows(sexes, tmp_path):
    def export(result=sexes[0], **options):
        (path,) = result.catch_at_age().write(tmp_path / "out", "ss3", **{"two_sexes": True} | options)
        return np.array(files.numbers(path.read_text())[:-1])

    return export


def test_each_sex_has_its_own_composition_and_sample_size(rows):
    females, males = rows(sex=1), rows(sex=2)
    assert females[0, 9:] == pytest.approx([*FEMALES / 0.6, 0, 0, 0], abs=0.025)
    assert males[0, 9:] == pytest.approx([0, 0, 0, *MALES / 0.4], abs=0.03)
    assert rows(sex=2, sample_size="marginal")[:, 8] == pytest.approx([1200, 1200], rel=0.2)


def test_a_group_of_one_sex_is_written_as_that_sex(rows, sexes, tmp_path):
    (path,) = sexes[0].catch_at_age(group="M").write(tmp_path / "males", "ss3", two_sexes=True)
    np.testing.assert_allclose(files.numbers(path.read_text())[:-1], rows(sex=2))


def test_both_sexes_are_scaled_jointly(rows):
    joint = rows(sex=3, sample_size="marginal")
    assert joint[:, 3].tolist() == [3, 3]
    assert joint[:, 9:] == pytest.approx(np.tile([*FEMALES, *MALES], (2, 1)), abs=0.02)
    assert joint[:, 9:].sum(1) == pytest.approx([1, 1])
    assert joint[:, 8] == pytest.approx([3000, 3000], rel=0.2)


def test_conditional_rows_hold_each_sexs_fish(rows, sexes):
    counted = sexes[1].value_counts(["sex", "age"]).sort_index().tolist()
    assert rows(sex=3, conditional=True)[:, 9:].sum(0).tolist() == counted
    assert rows(sex=2, conditional=True)[:, 9:].sum(0).tolist() == [0, 0, 0, *counted[3:]]


def test_sexes_by_number_must_be_named(rows):
    result, _ = by_sex([2, 1])
    with pytest.raises(alk.InputError, match='sexes="FEMALE,MALE"'):
        rows(result, sex=1)
    assert rows(result, sex=1, sexes="2,1")[0, 9:12] == pytest.approx(FEMALES / 0.6, abs=0.025)


def test_one_sex_after_the_other_leaves_no_old_fish(sexes, tmp_path):
    (tmp_path / "0").write_bytes(files.ss3("2001 5 1 3 2 2 -1 -1 40 1 2 3 4 5 5").encode("latin-1"))
    for sex in (1, 2):
        sexes[0].catch_at_age(years=2001).write(tmp_path / str(sex), "ss3", template=tmp_path / str(sex - 1), sex=sex)
    female, male = files.age_rows((tmp_path / "2").read_text("latin-1"))
    assert (female[:6], male[:6]) == ([2001, 5, 1, 1, 2, 2], [2001, 5, 1, 2, 2, 2])
    assert male[12:] == pytest.approx(MALES / 0.4, abs=0.03)


def test_a_group_has_its_own_numbers_and_weights(sexes):
    result, fish = sexes
    whole = result.catch_at_age(number=TOTALS)
    females, males = (result.catch_at_age(number=TOTALS, group=name) for name in "fM")
    np.testing.assert_allclose(females.draws["number"] + males.draws["number"], whole.draws["number"])
    np.testing.assert_allclose(females.draws["total_weight"] + males.draws["total_weight"], whole.draws["total_weight"])
    own = fish[fish["sex"] == "M"].groupby("age")["weight_g"].mean() / 1000
    np.testing.assert_allclose(males.mean["mean_weight"].mean("year"), own, rtol=0.02)


@pytest.mark.parametrize("format", ["ss3", "sam", "vpa2box", "asap", "flr", "csv"])
def test_any_format_takes_a_group(sexes, tmp_path, capsys, format):
    sexes[0].save(tmp_path / "posterior.nc")
    pd.Series(TOTALS, name="number").rename_axis("year").to_csv(tmp_path / "catch.csv")
    out = tmp_path / "out"
    run = command(
        capsys, "export", tmp_path, "--format", format, "--group", "M", "--catch", tmp_path / "catch.csv", "--out", out
    )
    assert run.status == 0
    if format in ("flr", "csv"):
        table = pd.read_csv(out).query("year == 2001")
        first = table.groupby("age")["data" if format == "flr" else "number"].mean()
    else:
        line, start = {"ss3": (0, 9), "sam": (4, 0), "vpa2box": (0, 1), "asap": (0, 0)}[format]
        first = np.array(files.numbers(out.read_text())[line][start : start + 3]) * (4e5 if format == "ss3" else 1)
    assert np.asarray(first) == pytest.approx(1e6 * MALES, rel=0.15)
