"""The same fish in every shape and container, and as people and programs save them."""

import gzip
import zipfile

import numpy as np
import pandas as pd
import pytest

import bayes_alk as alk

GRID = {"bins": "10:14:1", "ages": (0, 2)}
# By year, age and length, for lengths 10.5 to 13.5.
AGED = np.array([[[3, 1, 0, 0], [0, 2, 2, 0], [0, 0, 1, 4]], [[2, 0, 0, 0], [1, 3, 1, 0], [0, 0, 2, 2]]])
MEASURED = np.array([[1200, 30, 20, 10], [15, 25, 35, 5]])
YEARS, LENGTHS = [2001, 2002], [10.5, 11.5, 12.5, 13.5]


def long(values, **coords):
    return pd.DataFrame(
        {"count": values.ravel()}, pd.MultiIndex.from_product(coords.values(), names=coords)
    ).reset_index()


AGES_LONG = long(AGED, year=YEARS, age=[0, 1, 2], length=LENGTHS).query("count > 0")
LENGTHS_LONG = long(MEASURED, year=YEARS, length=LENGTHS)
UNAGED = long(MEASURED - AGED.sum(1), year=YEARS, length=LENGTHS)
COUNTS = pd.concat([AGES_LONG, UNAGED], ignore_index=True).astype({"age": "Int64"})
KEY = AGES_LONG.pivot(index=["year", "length"], columns="age", values="count").astype("Int64")
SHAPES = {
    "a row a fish": (COUNTS.loc[COUNTS.index.repeat(COUNTS["count"])].drop(columns="count"), None),
    "counts": (COUNTS, None),
    "two files": (AGES_LONG, LENGTHS_LONG),
    "key with numbers measured": (KEY.add_prefix("A").assign(nl=MEASURED.ravel()).reset_index(), None),
    "key and a column a year": (
        KEY.rename(columns={2: "2+"}).reset_index(),
        LENGTHS_LONG.pivot(index="length", columns="year", values="count").reset_index(),
    ),
    "transposed key and a row a year": (
        AGES_LONG.pivot(index=["year", "age"], columns="length", values="count").astype("Int64").reset_index(),
        LENGTHS_LONG.pivot(index="year", columns="length", values="count").reset_index(),
    ),
}


def text(table, **options):
    return table.to_csv(index=False, lineterminator="\n", **options)


def workbook(table, path):
    with pd.ExcelWriter(path.with_suffix(".xlsx")) as book:
        pd.DataFrame({"Notes": ["Sampled at the quay"]}).to_excel(book, sheet_name="About", index=False)
        table.to_excel(book, sheet_name="Fish", index=False, startrow=2, startcol=1)
    return path.with_suffix(".xlsx").read_bytes()


def zipped(table, path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("fish.csv", text(table))
    return path.read_bytes()


def renamed(table):
    names = {"length": " FL (cm)", "age": "Age_years", "count": "Freq", "year": "YEAR "}
    return text(table.rename(columns=names))


def with_dates(table):
    dated = table.assign(year=table["year"].map("23/04/{}".format)) if "year" in table else table
    return text(dated.rename(columns={"year": "Date"}))


SAVERS = {
    "csv": lambda table, _: text(table),
    "tabs": lambda table, _: text(table, sep="\t"),
    "white space": lambda table, _: table.astype(object).fillna("NA").to_string(index=False),
    "semicolons and decimal commas": lambda table, _: text(table, sep=";").replace(".", ","),
    "quoted decimal commas": lambda table, _: text(table, quoting=1).replace(".", ","),
    "thousands": lambda table, _: text(table, sep=";").replace("1200", "1 200").replace("1197", "1,197.0"),
    "byte-order mark and CRLF": lambda table, _: text(table).replace("\n", "\r\n").encode("utf-8-sig"),
    "old Mac": lambda table, _: text(table).replace("\n", "\r"),
    "UTF-16": lambda table, _: text(table, sep="\t").encode("utf-16"),
    "UTF-16 unmarked": lambda table, _: text(table).encode("utf-16-le"),
    "Latin-1": lambda table, _: text(table.rename(columns={"year": "År"}).assign(Område="Öre")).encode("latin-1"),
    "title rows": lambda table, _: "Length and age of cod, 2001\n\nExported by:,the lab\n" + text(table),
    "separator line": lambda table, _: "sep=;\n" + text(table, sep=";"),
    "empty rows": lambda table, _: text(table).replace("\n", "\n\n", 2) + ",,\n  \n\n",
    "trailing separators": lambda table, _: text(table).replace("\n", ",\n"),
    "spaces after commas": lambda table, _: text(table).replace(",", ", "),
    "a total": lambda table, _: text(table) + "Total" + ",99" * (table.shape[1] - 1) + "\n",
    "-9 for missing": lambda table, _: text(table, na_rep="-9"),
    "other names": lambda table, _: renamed(table),
    "dates": lambda table, _: with_dates(table),
    "gzip": lambda table, _: gzip.compress(text(table).encode()),
    "zip": zipped,
    "xlsx": workbook,
    "Parquet": lambda table, _: table.rename(columns=str).to_parquet(),
}


def assert_the_fish(samples):
    assert samples.years.tolist() == YEARS
    assert np.array_equal(samples.aged, AGED)
    assert np.array_equal(samples.measured, MEASURED)


@pytest.mark.long
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("saver", SAVERS)
def test_every_shape_however_saved(tmp_path, shape, saver):
    paths = []
    for table, name in zip(SHAPES[shape], ("ages", "lengths"), strict=True):
        if table is not None:
            content = SAVERS[saver](table.rename_axis(columns=None), tmp_path / name)
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
            paths.append(tmp_path / name)
    assert_the_fish(alk.read_samples(*paths, **GRID))


@pytest.mark.parametrize("shape", SHAPES)
def test_data_frames(shape):
    assert_the_fish(alk.read_samples(*SHAPES[shape], **GRID))


def test_a_pivot_table_keeps_its_index():
    assert_the_fish(alk.read_samples(KEY, LENGTHS_LONG, **GRID))


def test_several_files_without_headers_take_the_years_in_their_names(tmp_path):
    for year in YEARS:
        for name, table in (("age", AGES_LONG), ("len", LENGTHS_LONG)):
            rows = table[table["year"] == year].drop(columns="year")
            rows.to_csv(tmp_path / f"{name}{year}.dat", sep=" ", header=False, index=False)
    ages = alk.Source(tmp_path / "age*.dat", names="age,length,count")
    lengths = alk.Source(sorted(tmp_path.glob("len*")), names=["length", "count"])
    assert_the_fish(alk.read_samples(ages, lengths, **GRID))
    with pytest.raises(alk.InputError, match="no header line"):
        alk.read_samples(tmp_path / "age2001.dat")
    with pytest.raises(alk.InputError, match="given twice"):
        alk.read_samples([tmp_path / "age2001.dat", tmp_path / "age*.dat"], names="age,length,count")


def test_a_key_with_a_blank_corner_needs_its_shape(tmp_path):
    (tmp_path / "key.csv").write_text(",0,1,2,3\n10,4,1,0,0\n11,0,2,3,1\n")
    with pytest.raises(alk.InputError, match=r"shape=.ages-across"):
        alk.read_samples(tmp_path / "key.csv")
    samples = alk.read_samples(tmp_path / "key.csv", shape="ages-across", bins="10:12:1", ages=(0, 3))
    assert samples.aged[0].tolist() == [[4, 0], [1, 2], [0, 3], [0, 1]]


def test_a_workbook_with_two_tables_asks_which(tmp_path):
    path = tmp_path / "fish.xlsx"
    with pd.ExcelWriter(path) as book:
        AGES_LONG.to_excel(book, sheet_name="Aged", index=False)
        LENGTHS_LONG.assign(year=pd.to_datetime(LENGTHS_LONG["year"].astype(str), format="%Y")).to_excel(
            book, sheet_name="LF", index=False
        )
    with pytest.raises(alk.InputError, match=r"Which sheet.*Aged, LF"):
        alk.read_samples(path)
    assert_the_fish(alk.read_samples(alk.Source(path, sheet="aged"), alk.Source(path, sheet=2), **GRID))


@pytest.mark.parametrize(
    ("encoding", "name"), [("cp1251", "Треска"), ("cp932", "マダラ"), ("cp1252", "Þorskur"), ("gbk", "鳕鱼")]
)
def test_a_filter_finds_its_words_in_any_code_page(tmp_path, encoding, name):
    both = pd.concat([COUNTS.assign(species=name), COUNTS.assign(species="other")])
    (tmp_path / "fish.csv").write_bytes(text(both).encode(encoding))
    assert_the_fish(alk.read_samples(tmp_path / "fish.csv", species=name, **GRID))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gzip.compress(text(COUNTS).encode())[:-20], "damaged or cut short"),
        (b"PK\x03\x04 and then nothing", "damaged"),
        (b"PAR1 and then nothing", "damaged Parquet"),
        (bytes(range(256)) * 4, "not a table"),
        (b'length,age\n10,1\n"11,2\n12,3\n', "row 3: a quote is opened"),
        (b"length,age\n10,5,1\n11,5,2\n", "row 2.*decimal comma"),
        (b"length,age\n" + b"10,1\n" * 200 + b"10,5,1\n", "row 202.*decimal comma"),
        (b"year length age\n2001 10 1\n2001 2\n", "row 3.*too few values"),
        (b'length,age,count\n10,1,"1,200"\n', "row 2, column 'count'.*`decimal`"),
        (b"length;age;count\n10;1;1.200\n", "row 2, column 'count'.*`decimal`"),
    ],
    ids=range(10),
)
def test_damaged_and_ambiguous_files_name_the_cause(tmp_path, content, message):
    (tmp_path / "fish").write_bytes(content)
    with pytest.raises(alk.InputError, match=message):
        alk.read_samples(tmp_path / "fish")


@pytest.mark.parametrize(("decimal", "count"), [(",", 1.2), (".", 1200)])
def test_the_decimal_mark_settles_a_doubt(tmp_path, decimal, count):
    (tmp_path / "fish.csv").write_text('length,age,count\n10,1,"1,200"\n')
    assert alk.read_samples(tmp_path / "fish.csv", decimal=decimal, **GRID).aged.sum() == count


@pytest.mark.parametrize("lengths", [[26, 27, 31, 44], [26.5, 27.5, 31.5, 44.5]])
def test_one_column_beside_its_row_numbers(tmp_path, lengths):
    """The row ``0,26`` is not the length 0.26 with a decimal comma."""
    pd.DataFrame({"length": lengths}).to_csv(tmp_path / "lengths.csv")
    samples = alk.read_samples(lengths=tmp_path / "lengths.csv", ages="1:3", bins="20:50:10")
    assert samples.measured.tolist() == [[2, 1, 1]]
