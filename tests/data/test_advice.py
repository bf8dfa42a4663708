"""A file's problems come all at once, and the advice works as it is written, in a shell and in Python."""

import os
import re
from types import SimpleNamespace

import pandas as pd
import pytest
import typer.core
from checked_files import BY_AGE, FISH, N, by_age, clean, csv
from helpers import command

import bayes_alk as alk
from bayes_alk.errors import flag, worded

LENGTHS = pd.concat([FISH[["year", "length"]]] * 2, ignore_index=True)


def spoiled(table, **cells):
    table = table.astype(object)
    for column, (row, value) in cells.items():
        table.loc[row, column] = value
    return table


def test_all_problems_come_in_one_run(check):
    ages, lengths = spoiled(FISH, age=(3, "two"), length=(8, "long")), spoiled(LENGTHS, year=(5, "last"))
    samples, message = check(ages=ages, lengths=lengths)
    assert samples is None
    assert sorted(re.findall(r"cannot use '(\w+)'", message)) == ["last", "long", "two"]


def test_a_warning_does_not_wait_for_the_next_run(check):
    ages = spoiled(pd.concat([FISH, FISH]).assign(tag=[f"T{at}" for at in range(N)] * 2), year=(3, "last"))
    message = check(ages=ages)[1]
    assert "cannot use 'last'" in message
    assert "--column fish=tag" in message


@pytest.mark.parametrize(
    ("ages", "lengths", "pattern"),
    [
        (FISH, spoiled(LENGTHS, length=(4, "??")), r'missing="[^"]+"'),
        (FISH, LENGTHS.value_counts().rename("Stk").reset_index(), r"columns=\{.*?\}"),
        (FISH.rename(columns={"age": "rings2"}), LENGTHS, None),
    ],
    ids=["missing", "count", "age"],
)
def test_advice_in_python_names_keywords_that_work(ages, lengths, pattern):
    with pytest.raises(alk.InputError) as caught:
        alk.read_samples(ages, lengths)
    assert "--" not in str(caught.value)
    advice = re.search(pattern, str(caught.value))[0] if pattern else 'columns={"ages:age": "rings2"}'
    samples = alk.read_samples(ages, lengths, **eval(f"dict({advice})"))
    assert (by_age(samples), samples.warnings) == (BY_AGE, ())
    assert samples.measured.sum() == 2 * N - ("??" in advice)


@pytest.mark.parametrize("name", ["Anzahl Fische", "fish's count", "or", 'the "n"', "n (raised)", "nr."])
def test_a_name_survives_both_wordings(name):
    keyword = worded(f"Say {flag('column', f'count={name}')}, or else {flag('unused', name)}.")
    assert eval(f"dict({keyword[4:-1].replace(' or else', '')})") == {"columns": {"count": name}, "unused": name}


def test_an_option_for_one_table_leaves_the_other_alone():
    samples = alk.read_samples(FISH, LENGTHS, missing="lengths:length=20")
    assert (samples.aged.sum(), samples.measured.sum()) == (N, (LENGTHS["length"] != 20).sum())


def test_a_flag_that_takes_one_value_is_not_given_two(check):
    assert "both 'mm' and 'cm'" in check("--unit mm --unit cm", ages=FISH)[1]
    assert clean(check, "--unit cm --unit cm", ages=FISH).unit == "cm"


def test_advice_for_a_table_of_group_catch_can_be_followed(check, tmp_path):
    fish = FISH.assign(season=["early", "late"] * (N // 2))
    catch = pd.DataFrame({"year": [2019, 2020, 2021] * 2, "Quarter": ["early"] * 3 + ["late"] * 3, "number": 1e4})
    flags = "--group season --group-catch catch"
    message = check(flags, ages=fish, catch=catch)[1]
    assert "group 1" not in message
    assert "season" in message
    renamed = catch.rename(columns={"Quarter": "season"})
    assert set(clean(check, flags, ages=fish, catch=renamed).groups) == {"early", "late"}


def test_a_pattern_reaches_us_whole_on_windows(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ages.csv").write_text(csv(FISH))
    for year, lengths in LENGTHS.groupby("year"):
        (tmp_path / f"len{year}.csv").write_text(csv(lengths))
    # Typer takes the system from `os.name`, which cannot be changed for all of Python.
    monkeypatch.setattr(typer.core, "os", SimpleNamespace(**vars(os) | {"name": "nt"}))
    run = command(capsys, "check", "ages.csv", "--lengths", "len*.csv")
    assert run.status == 0
    assert all(f"len{year}.csv: 240 rows read = 240 used" in run.out for year in (2019, 2020, 2021))
