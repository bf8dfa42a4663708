"""Exports spliced into real assessments' data files. These skip without them."""

import difflib

import assessment_files as files
import numpy as np
import pytest
from helpers import CASES, fit

import bayes_alk as alk

DATA = CASES.parent / "data"
pytestmark = pytest.mark.skipif(not DATA.exists(), reason="the real files are absent")


@pytest.fixture(scope="module")
def catch():
    growth = alk.Growth.von_bertalanffy(range(1, 26), asymptotic_length=70, rate=0.2, age_at_zero=-1, cv=0.08)
    stock = alk.Stock(range(1999, 2002), growth, "20:80:10", mortality=0.1, aged_per_bin=80, gap_years=())
    result = fit(alk.simulate(stock, seed=1).samples, "forward", "exact")
    return result.catch_at_age(number=dict.fromkeys(stock.years, 1e6))


@pytest.mark.parametrize(
    ("name", "format", "options", "removed", "width"),
    [
        ("format_ss3/simple_data.ss", "ss3", {}, 3, 9 + 2 * 17),
        ("format_ss3/2018hake_data.SS", "ss3", {}, 3, 9 + 15),
        ("format_ss3/BSKT2019_data.ss", "ss3", {"fleet": 5}, 0, 9 + 2 * 16),
        ("format_ss3/growth_timevary_data.ss", "ss3", {}, 3, 9 + 14),
        ("format_ss3/two_morph_seas_areas_data.ss", "ss3", {"fleet": 4}, 3, 9 + 2 * 17),
        ("format_vpa2box/yft2008.dat", "vpa2box", {}, 3, 1 + 6),
        ("format_vpa2box/bfte2010.d1", "vpa2box", {}, 3, 1 + 10),
    ],
)
def test_only_three_rows_change(catch, tmp_path, name, format, options, removed, width):
    (path,) = catch.write(tmp_path / "copy", format, template=DATA / name, **options)
    old, new = (file.read_bytes().decode("latin-1").split("\n") for file in (DATA / name, path))
    changes = list(difflib.unified_diff(old, new, n=0))[2:]
    assert sum(line.startswith("-") for line in changes) == removed
    rows = np.array(files.numbers("\n".join(line[1:] for line in changes if line.startswith("+"))))
    assert rows.shape == (3, width)
    assert rows[:, 0].tolist() == [1999, 2000, 2001]
    np.testing.assert_allclose(rows[:, 9:].sum(1) if format == "ss3" else rows[:, 1:].sum(1) / 1e6, 1)


def test_asap_changes_two_items(catch, tmp_path):
    template = DATA / "format_asap3/ex1_SNEMAYT.dat"
    (path,) = catch.write(tmp_path / "copy", "asap", template=template)
    old, new = (file.read_text().split("#") for file in (template, path))
    changed = [(before, after) for before, after in zip(old, new, strict=True) if before != after]
    assert [before.splitlines()[0].strip() for before, _ in changed] == [
        "Fleet-1 Catch Data",
        "Input effective sample size for catch at age by year and fleet",
    ]
    before, after = (np.array(files.numbers(text)) for text in changed[0])
    np.testing.assert_array_equal(after[:, -1], before[:, -1])
    np.testing.assert_allclose(after[1999 - 1973 : 2002 - 1973, :-1].sum(1), 1e6)


def test_a_new_hake_year_has_its_own_ageing_error(catch, tmp_path):
    (path,) = catch.write(tmp_path / "copy", "ss3", template=DATA / "format_ss3/2018hake_data.SS", fleet=2)
    rows = [row for row in files.numbers(path.read_text("latin-1")) if len(row) == 24 and row[0] in (1999, 2000, 2001)]
    assert {row[0]: row[5] for row in rows if row[2] == 2} == {row[0]: row[5] for row in rows if row[2] == 1}


def test_the_yellowfin_file_is_read():
    assert alk.read_vpa2box(DATA / "format_vpa2box/yft2008.dat").years[[0, -1]].tolist() == [1970, 2006]
