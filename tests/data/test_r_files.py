"""Files that R itself wrote, by r_files/make.R."""

from pathlib import Path

import pandas as pd
import pytest

import bayes_alk as alk

FILES = Path(__file__).parent / "r_files"
GRID = {"bins": "10:30:10", "ages": (1, 2)}


@pytest.mark.long
@pytest.mark.parametrize(
    "name",
    [
        *("frame.rds", "xz.rds", "ascii.rds", "tibble.rds", "times.rds", "workspace.RData"),
        *("zone_cet.rds", "posixlt.rds", "latin1.rds", "integer64.rds", "models.RData", "models_ascii.RData"),
        *("write_table.txt", "write_table_bare.tsv", "write_csv.csv", "write_csv2.csv"),
    ],
)
def test_a_data_frame_however_saved(name):
    samples = alk.read_samples(FILES / name, **GRID)
    assert samples.years.tolist() == [2020, 2021]
    assert samples.measured.tolist() == [[2, 2], [1, 2]]
    assert samples.aged.tolist() == [[[1, 0], [0, 2]], [[1, 0], [0, 1]]]
    assert (samples.accounting["rows"].sum(), samples.warnings) == (8, ())
    assert set(alk.read_samples(FILES / name, group="sex", **GRID).groups) == {"hona", "hane", "unknown"}


def test_two_tables_in_a_workspace_get_a_question():
    with pytest.raises(alk.InputError, match=r"Which table of two.RData is meant: fish, other.*sheet=.fish"):
        alk.read_samples(FILES / "two.RData")
    assert alk.read_samples(FILES / "two.RData", sheet="other", **GRID).measured.tolist() == [[2, 2]]


@pytest.mark.parametrize(
    ("name", "shape"), [("key_table.rds", None), ("key_matrix.rds", "ages-across"), ("key.txt", "ages-across")]
)
def test_a_key(name, shape):
    samples = alk.read_samples(FILES / name, shape=shape, bins="10:40:10")
    assert samples.aged[0].tolist() == [[2, 0, 0], [1, 2, 0], [0, 1, 1]]


@pytest.mark.parametrize("name", ["datras.rds", "datras_*.csv"])
def test_datras(name):
    samples = alk.read_samples(FILES / name, **GRID)
    assert samples.hauls_in(2020).tolist() == [[0, 2 * 3], [8 / 2, 0]]
    assert samples.aged[0].tolist() == [[2, 0], [0, 3]]


def test_a_file_cut_short(tmp_path):
    (tmp_path / "fish.rds").write_bytes((FILES / "ascii.rds").read_bytes()[:200])
    with pytest.raises(alk.InputError, match="R file that is damaged"):
        alk.read_samples(tmp_path / "fish.rds")


def test_rs_missing_whole_number_in_a_frame_from_reticulate():
    frame = pd.DataFrame({"length": [15, 15, 25, 25], "age": [1, -(2**31), 2, 2]}, dtype="int32")
    samples = alk.read_samples(frame, bins="10:30:10", ages=(1, 2))
    assert samples.aged[0].tolist() == [[1, 0], [0, 2]]
    assert samples.measured[0].tolist() == [2, 2]
    assert frame["age"].min() == -(2**31)


def test_midnight_in_a_zone_that_was_not_saved_keeps_its_day():
    samples = alk.read_samples(FILES / "zone_unsaved.rds", **GRID)
    assert samples.measured.tolist() == [[2, 2], [1, 2]]


def test_latin_1_text():
    assert alk.read_samples(FILES / "latin1.rds", where={"sex": "hona"}, **GRID).measured.sum() == 3
    with pytest.raises(alk.InputError, match="ok\u00e4nt"):
        alk.read_samples(FILES / "latin1.rds", where={"sex": "none"}, **GRID)
