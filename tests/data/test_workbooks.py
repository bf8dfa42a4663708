"""Workbooks, the files of statistics packages, and kinds of file that hold no plain table."""

import struct
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from checked_files import BY_AGE, FISH, N, by_age

import bayes_alk as alk

FILES = Path(__file__).parent / "other_files"


@pytest.fixture
def yearly(tmp_path):
    with pd.ExcelWriter(tmp_path / "fish.xlsx") as book:
        for year, fish in FISH.groupby("year"):
            fish.drop(columns="year").to_excel(book, sheet_name=f"Cod {year}", index=False)
        pd.DataFrame({"note": ["Aged by otolith"]}).to_excel(book, sheet_name="Read me", index=False)
    return tmp_path / "fish.xlsx"


@pytest.mark.parametrize("sheet", ["Cod*", ["Cod 2019", "Cod 2020", "Cod 2021"], [1, 2, 3]])
def test_several_sheets_with_the_year_in_their_names(yearly, sheet):
    samples = alk.read_samples(yearly, sheet=sheet)
    assert (samples.years.tolist(), by_age(samples)) == ([2019, 2020, 2021], BY_AGE)


def test_a_repeated_flag_reads_each_sheet(yearly, check):
    yearly.rename("ages")
    samples, _ = check("--sheet 'Cod 2019' --sheet 'Cod 2021'")
    assert (samples.years.tolist(), samples.aged.sum()) == ([2019, 2021], N * 2 / 3)


def test_sheets_as_groups(tmp_path):
    with pd.ExcelWriter(tmp_path / "lakes.xlsx") as book:
        FISH[::2].to_excel(book, sheet_name="Mud", index=False)
        FISH[1::4].to_excel(book, sheet_name="Clear", index=False)
    samples = alk.read_samples(tmp_path / "lakes.xlsx", sheet="*", group="sheet")
    assert {name: group.aged.sum() for name, group in samples.groups.items()} == {"Mud": N / 2, "Clear": N / 4}


def with_cell(folder, place, value):
    FISH.assign(count=2).to_excel(folder / "fish.xlsx", index=False)
    book = openpyxl.load_workbook(folder / "fish.xlsx")
    book.active[place] = value
    book.save(folder / "fish.xlsx")
    return folder / "fish.xlsx"


@pytest.mark.parametrize(
    ("place", "value"), [("B3", "#DIV/0!"), ("C3", "#REF!"), ("C3", "=1+1"), ("D3", "#N/A"), ("D3", "=SUM(D4:D5)")]
)
def test_an_error_or_an_unworked_formula_is_no_blank(tmp_path, place, value):
    with pytest.raises(alk.InputError, match="row 3") as caught:
        alk.read_samples(with_cell(tmp_path, place, value))
    assert value in str(caught.value)


def test_an_age_that_a_lookup_did_not_find_is_told(tmp_path):
    samples = alk.read_samples(with_cell(tmp_path, "C3", "#N/A"))
    assert (samples.measured.sum(), samples.aged.sum()) == (2 * N, 2 * N - 2)
    assert "#N/A" in samples.warnings[0]


def test_a_label_that_begins_like_a_formula_stays_text():
    samples = alk.read_samples(FISH.assign(gear=["=net", "line"] * (N // 2)), group="gear")
    assert samples.groups["=net"].aged.sum() == N / 2


def test_an_error_in_an_unused_column_does_no_harm(tmp_path):
    samples = alk.read_samples(with_cell(tmp_path, "E3", "#REF!"))
    assert samples.aged.sum() == 2 * N


@pytest.mark.parametrize("name", ["error.xls", "error.ods"])
def test_errors_in_other_spreadsheets(name):
    with pytest.raises(alk.InputError, match=r"row 3.*#DIV/0!"):
        alk.read_samples(FILES / name)


@pytest.mark.parametrize("version", [114, 118])
def test_stata_with_labels_and_dates(tmp_path, version):
    fish = FISH[["length", "age"]].assign(
        date=pd.to_datetime(FISH["year"].astype(str) + "-12-31"), sex=pd.Categorical(["F", "M"] * (N // 2))
    )
    fish.to_stata(tmp_path / "fish.dta", version=version, write_index=False, convert_dates={"date": "td"})
    samples = alk.read_samples(tmp_path / "fish.dta", group="sex")
    assert (samples.years.tolist(), by_age(samples), list(samples.groups)) == ([2019, 2020, 2021], BY_AGE, ["F", "M"])


def test_sas_with_an_age_of_zero_and_dates():
    samples = alk.read_samples(FILES / "fish.xpt", bins="10:30:10")
    assert (samples.years.tolist(), samples.ages.tolist()) == ([2020, 2021], [0, 1])
    assert samples.aged.tolist() == [[[1, 0], [0, 1]], [[1, 0], [0, 0]]]
    assert samples.measured.tolist() == [[1, 1], [1, 1]]


DBASE = struct.pack("<4BIHH20x11sc4xB15x", 3, 124, 5, 17, 1, 65, 5, b"LENGTH", b"N", 4) + b"\r   21\x1a"


@pytest.mark.parametrize(
    ("content", "kind", "way"),
    [
        (b'<?xml version="1.0"?>\n<fish>\n<one length="21" age="2"/>\n</fish>', "an XML file", "pandas.read_xml"),
        (b"<missions>\n <mission year='2020'>\n </mission>\n</missions>", "an XML file", "one row a fish"),
        (DBASE, "a dBase table", "read.dbf"),
        (b'[{"length": 21, "age": 2}]', "a JSON file", "CSV"),
        (b"<html><table><tr><td>length</td></tr></table></html>", "a web page", "CSV"),
        (b"$FL2@(#) SPSS DATA FILE" + bytes(200), "an SPSS file", "read_sav"),
    ],
)
def test_a_file_that_holds_no_plain_table_is_named(tmp_path, content, kind, way):
    (tmp_path / "fish.dat").write_bytes(content)
    with pytest.raises(alk.InputError, match=f"fish.dat is {kind}.*{way}"):
        alk.read_samples(tmp_path / "fish.dat")
