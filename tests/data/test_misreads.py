"""Ordinary files that could be read as other fish. Each is read right, or gets a message whose advice works."""

import re
import shlex
import zipfile

import numpy as np
import pandas as pd
import pytest
from checked_files import BY_AGE, BY_HAUL, FISH, N, by_age, clean, csv, follow
from hypothesis import given, settings
from hypothesis import strategies as st

import bayes_alk as alk

UNDATED = FISH[["length", "age"]]
TALLY = BY_HAUL.groupby(["year", "vessel", "length"], as_index=False).size().rename(columns={"size": "count"})
KEY = pd.crosstab(FISH["length"] // 4 * 4, FISH["age"]).rename_axis(columns=None)
WIDE_LENGTHS = pd.crosstab(FISH["year"], FISH["length"].clip(15, 40) // 5 * 5).rename_axis(columns=None)
BY_YEAR = pd.crosstab(FISH["length"], FISH["year"]).rename_axis(columns=None)
SHARES = KEY.div(KEY.sum(axis="columns"), axis="index")


class TestColumns:
    def test_each_has_its_role_in_the_samples_and_the_saved_fit(self, check, tmp_path):
        samples = clean(check, ages=FISH.rename(columns={"length": "FL"}).assign(sex="F", vessel="Skua"))
        assert samples.columns[["column", "role"]].to_numpy().tolist() == [
            *(["year", "year"], ["FL", "length"], ["age", "age"], ["sex", "sex"], ["vessel", "unused"])
        ]
        assert "length from 'FL'; age from 'age'; sex from 'sex'; one fish a row. Unused: 'vessel'." in repr(samples)
        alk.fit(samples, "forward", "mle", progress=False).save(tmp_path / "fit.nc")
        assert alk.load(tmp_path / "fit.nc").samples.columns.equals(samples.columns)

    def test_a_mistyped_unused_column(self, check):
        assert "No table has a column 'sxe'" in check("--unused sxe", ages=FISH)[1]

    @pytest.mark.parametrize("name", ["catch", "Anzahl Fische", "kpl", "NoAtLen"])
    @pytest.mark.parametrize("repeats", [False, True])
    def test_a_count_by_another_name(self, check, name, repeats):
        lengths = TALLY.rename(columns={"count": name}).drop(columns=["vessel"] * repeats)
        advice = f"--column {shlex.quote(f'lengths:count={name}')}"
        assert follow(check, {"ages": FISH[::3], "lengths": lengths}, advice).measured.sum() == N

    def test_a_count_of_aged_fish_by_another_name(self, check):
        for name in ("qty", "kpl", "n_aged"):
            ages = FISH.value_counts().rename(name).reset_index().sample(frac=1, random_state=1)
            assert by_age(follow(check, {"ages": ages}, f"--column count={name}")) == BY_AGE

    @pytest.mark.parametrize(
        ("name", "values"),
        [
            ("Sampling Year", FISH["year"]),
            ("JAAR", FISH["year"]),
            ("YearMonth", FISH["year"] * 100 + 5),
            ("DateLanded", FISH["year"].map("17.03.{}".format)),
        ],
    )
    def test_a_year_by_another_name(self, check, name, values):
        assert clean(check, ages=UNDATED.assign(**{name: values})).years.tolist() == [2019, 2020, 2021]

    def test_a_year_known_by_its_values_alone(self, check):
        files = {"ages": UNDATED.assign(kausi=FISH["year"])}
        assert len(follow(check, files, "--column year=kausi").years) == 3
        assert not follow(check, files, "--unused kausi").has_years

    @pytest.mark.parametrize("form", ["IBTS{}Q1", "{}/22", "17/03/{}"])
    def test_years_that_cannot_be_taken_as_they_are(self, check, form):
        years = FISH["year"] % 100 if form.startswith("17") else FISH["year"]
        assert not follow(check, {"ages": UNDATED.assign(period=years.map(form.format))}, "--unused period").has_years

    def test_a_year_class_is_no_year(self, check):
        assert not check(ages=UNDATED.assign(birth_year=2021 - FISH["age"]))[0].has_years

    def test_a_second_age(self, check):
        files = {"ages": FISH.assign(age=FISH["age"].where(FISH.index % 2 == 0), scale_age=FISH["age"])}
        assert by_age(follow(check, files, "--column age=scale_age")) == BY_AGE

    def test_ages_in_the_table_of_lengths(self, check):
        files = {"ages": FISH[FISH["year"] < 2021][::2], "lengths": FISH}
        assert "holds ages that no other table has for 2021" in check(**files)[1]
        assert follow(check, files, "--unused lengths:age").gap_years.tolist() == [2021]

    def test_types_of_length(self, check):
        files = {"ages": FISH.assign(method=np.where(FISH["year"] > 2019, "TL", "FL"))}
        assert follow(check, files, "--where method=FL").years.tolist() == [2019]
        ages, lengths = FISH[::2].rename(columns={"length": "TL (cm)"}), FISH[["year", "length"]]
        assert (
            "total length in ages and fork" in check(ages=ages, lengths=lengths.set_axis(["year", "FL_cm"], axis=1))[1]
        )
        gaps = FISH.assign(length=FISH["length"].where(FISH["year"] > 2019), other_len=FISH["length"])
        assert "120 rows have no 'length' but do have 'other_len'" in check(ages=gaps)[1]


class TestHauls:
    @pytest.mark.parametrize("name", ["vessel", "CruiseCode", "alus"])
    def test_numbers_that_recur(self, check, name):
        samples = follow(check, {"ages": BY_HAUL.rename(columns={"vessel": name})}, f"--column haul={name},haul")
        assert samples.hauls_in(2019).sum(1).tolist() == [20] * 6
        assert samples.columns.set_index("column")["role"][name] == "haul"

    def test_the_haul_table_names_the_missing_part(self, check):
        hauls = BY_HAUL[["year", "vessel", "haul"]].drop_duplicates().assign(total=np.arange(18) ** 2 + 20)
        samples = follow(check, {"ages": BY_HAUL, "hauls": hauls}, "--column haul=vessel,haul")
        assert (20 * samples.counts["haul_factor"]).to_numpy() == pytest.approx(hauls["total"].to_numpy())
        assert (
            "lacks a column" in check("--column haul=vessel,haul", ages=BY_HAUL, hauls=hauls[:3][["haul", "total"]])[1]
        )

    def test_case_and_spacing(self, check):
        names = BY_HAUL["vessel"] + " " + BY_HAUL["haul"].astype(str)
        ages = FISH.assign(haul=names.where(names.index % 2 == 0, names.str.lower()), stratum="North Bank")
        hauls = pd.DataFrame({"haul": names.str.replace(" ", ""), "year": FISH["year"], "total": 40}).drop_duplicates()
        samples = clean(check, ages=ages, hauls=hauls, strata="stratum,area\nNORTHBANK,3\n")
        assert samples.counts["haul_name"].to_numpy().tolist() == ["A 1", "A 2", "A 3", "B 1", "B 2", "B 3"] * 3

    def test_a_total_by_another_name(self, check):
        hauls = pd.DataFrame({"haul": [1, 2, 3], "effort": 1, "Antall fanget": [400, 40, 80]})
        files = {"ages": BY_HAUL[:60], "hauls": hauls}
        samples = follow(check, files, "--column 'hauls:total=Antall fanget'")
        assert samples.counts["haul_factor"].to_numpy().tolist() == [20, 2, 4]

    def test_weights_in_two_units(self, check):
        hauls = "haul,catch_weight,sample_weight\n,kg,g\n1,30,3000\n2,8,2000\n3,5,5000\nTotal,43,10000\n"
        samples = clean(check, ages=BY_HAUL[:60], hauls=hauls)
        assert samples.counts["haul_factor"].to_numpy() == pytest.approx([10, 4, 1])
        assert "hauls: 5 rows read = 3 used + 2 left out (a total: 1; a row of units: 1)" in repr(samples)


class TestRows:
    @pytest.mark.parametrize("separator", ["\t", " ", ";", ","])
    @pytest.mark.parametrize("quoting", [0, 2])
    def test_row_names(self, check, separator, quoting):
        text = csv(
            FISH.set_axis((FISH.index + 1).astype(str)), index=True, index_label=False, sep=separator, quoting=quoting
        )
        assert by_age(clean(check, ages=text)) == BY_AGE

    def test_one_cell_too_many_without_a_sign_of_which(self, check):
        text = csv(UNDATED.set_axis(3 * FISH.index), index=True, index_label=False, sep="\t")
        assert by_age(follow(check, {"ages": text}, "--names row,length,age")) == BY_AGE

    @pytest.mark.parametrize("second", ["year,length,age", "Year,LENGTH,Age"])
    def test_stacked_tables(self, check, second):
        samples = clean(check, ages="Cod\n\n" + csv(FISH[:3]) + f"\n{second}\n" + csv(FISH[3:], header=False))
        assert by_age(samples) == BY_AGE
        assert samples.accounting["rows"].sum() == N + 4
        assert "above the header: 2" in repr(samples)

    def test_stacked_tables_that_differ(self, check):
        assert "row 12 is the header of another" in check(ages=csv(FISH[:10]) + csv(FISH[["year", "age", "length"]]))[1]
        assert "is the header of another" in check(ages=csv(KEY) + csv(KEY.set_axis([2, 3, 4, 5], axis="columns")))[1]
        samples, message = check(ages="".join(f"{year}\n{csv(UNDATED[FISH['year'] == year])}" for year in (2019, 2020)))
        assert (samples.measured.sum(), "titles '2019', '2020'" in message) == (240, True)
        assert "5 rows above the header look like data" in check(ages=csv(FISH[:5], header=False) + csv(FISH[5:]))[1]

    def test_values_that_are_names_of_columns(self, check):
        ages = FISH.set_axis(["vuosi", "pituus", "ikä"], axis="columns").assign(mitta="TL", kutu="N")
        assert "Its columns are: 'vuosi', 'pituus'" in check(ages=ages)[1]
        assert by_age(clean(check, "--column length=pituus --column age=ikä", ages=ages)) == BY_AGE

    @pytest.mark.parametrize(
        "labels", [("Mean", "SD", "n"), ("min", "max", "avg"), ("Mean length:", "Std. dev", "Total")]
    )
    @pytest.mark.parametrize("first", ["id", "year", "lake"])
    def test_statistics_at_the_foot(self, check, labels, first):
        ages = UNDATED.copy()
        ages.insert(0, first, {"id": FISH.index + 1, "year": FISH["year"], "lake": "Long"}[first])
        assert by_age(clean(check, ages=csv(ages) + "".join(f"{label},25,2\n" for label in labels))) == BY_AGE

    def test_labels_that_look_like_statistics(self, check):
        ages = UNDATED.assign(region=np.repeat(["N", "SE", "Max", "Sum"], N // 4), measure="Total")
        assert by_age(clean(check, ages=ages[["region", "measure", "length", "age"]])) == BY_AGE

    @pytest.mark.parametrize("place", [0, 2])
    def test_fish_in_average_condition(self, check, place):
        ages = UNDATED.copy()
        ages.insert(place, "condition", np.tile(["Good", "Average", "Poor", "Minimum"], N // 4))
        assert by_age(clean(check, ages=ages)) == BY_AGE
        assert "cannot use 'N'" in check(ages=UNDATED.astype(str).assign(age=FISH["age"].replace(4, "N")))[1]

    def test_a_statistic_with_no_known_label(self, check):
        assert f"row {N + 2} is read as fish" in check(ages=csv(UNDATED) + "7.1,0.98\n")[1]
        means = f"Keskiarvo,{FISH['length'].mean():.1f},{FISH['age'].mean():.1f}\nSuurin,45,4\n"
        assert by_age(clean(check, ages=csv(UNDATED.rename_axis("id")) + means)) == BY_AGE
        assert by_age(clean(check, ages=csv(KEY) + "," + ",".join(map(str, BY_AGE)))) == BY_AGE
        both = pd.concat([TALLY, TALLY.groupby(["year", "length"], as_index=False)["count"].sum().assign(vessel="All")])
        samples = follow(check, {"ages": FISH[::3], "lengths": both}, "--where lengths:vessel=All")
        assert samples.measured.sum() == N

    def test_a_filter_that_leaves_no_fish(self, check):
        ages = "sex,length,age,n\nF,20,1,0\nM,20,1,4\nM,30,2,4\n"
        assert "No fish of ages is left by the filter sex = F" in check("--where sex=F", ages=ages)[1]

    def test_missing_for_one_role(self, check):
        ages = pd.concat([FISH.assign(age=FISH["age"] - 1), pd.DataFrame({"year": [2019], "length": 0, "age": 0})])
        samples = follow(check, {"ages": ages}, "--missing length=0")
        assert (by_age(samples), samples.age_only.sum()) == (BY_AGE, 1)


class TestWhatFishAreLike:
    def test_lengths_that_number_the_rows(self, check):
        ages = FISH.rename(columns={"length": "mitta"}).assign(L=FISH.index + 1)
        assert "run 1, 2, 3" in check(ages=ages)[1]

    @pytest.mark.parametrize(
        "numbers", [FISH.index + 1, FISH.index % 20 + 1, 1000 + 3 * FISH.index, np.random.default_rng(1).permutation(N)]
    )
    def test_counts_that_number_the_rows(self, check, numbers):
        assert by_age(follow(check, {"ages": FISH.assign(Number=numbers)}, "--unused Number")) == BY_AGE

    def test_counts_that_are_the_size_of_the_sample(self, check):
        assert by_age(follow(check, {"ages": FISH.assign(n=120)}, "--unused n")) == BY_AGE

    @pytest.mark.parametrize("key", [SHARES.round(2), (100 * SHARES).round(), KEY / KEY.sum(), 100 * KEY / KEY.sum()])
    def test_a_key_of_proportions(self, check, key):
        assert "holds proportions" in check(ages=key)[1]
        assert (
            "holds proportions" in check(ages=key.stack().rename_axis(["length", "age"]).rename("n").reset_index())[1]
        )

    @pytest.mark.parametrize("whole", [1, 100])
    def test_a_key_of_proportions_with_the_numbers_aged(self, check, whole):
        key = (whole * SHARES).assign(n=KEY.sum(axis="columns"))
        assert by_age(follow(check, {"ages": key}, "--column aged=n")) == BY_AGE
        assert by_age(clean(check, ages=key.rename(columns={"n": "N aged"}))) == BY_AGE

    def test_proportions_in_a_column_of_another_name_or_with_a_sign(self, check):
        assert (
            "proportions" in check(ages=SHARES.stack().rename_axis(["length", "age"]).rename("osuus").reset_index())[1]
        )
        assert "proportions" in check(ages=SHARES.map("{:.0%}".format))[1]

    def test_a_hundred_fish_at_each_length(self, check):
        key = "length,1,2\n10,90,10\n20,40,60\n30,0,100\n"
        assert by_age(follow(check, {"ages": key}, "--column aged=none")) == [130, 170]

    @pytest.mark.parametrize("names", [("age1", "age2"), ("Age_1", "Age_2", "Age_3"), ("A1", "A2")])
    def test_readers(self, check, names):
        readings = {name: FISH["age"] + at * (FISH.index % 7 == 0) for at, name in enumerate(names)}
        samples, message = check(ages=FISH.drop(columns="age").assign(**readings))
        assert (samples, names[-1] in message) == (None, True)
        files = {"ages": FISH.drop(columns="age").assign(**readings)}
        assert by_age(follow(check, files, f"--column age={names[0]}")) == BY_AGE

    def test_back_calculated_lengths(self, check):
        marks = {f"age{at}": (FISH["length"] * 0.95 * at / FISH["age"]).where(FISH["age"] >= at) for at in (1, 2, 3, 4)}
        assert "back-calculated" in check(ages=FISH[["length"]].assign(**marks).round())[1]

    def test_means_at_age(self, check):
        means = FISH.groupby("age")["length"].agg(length="mean", n="size")
        assert "mean lengths at age" in check(ages=means)[1]

    def test_lengths_that_do_not_grow(self, check):
        assert "no longer than younger" in check(ages=FISH.assign(length=FISH["length"].to_numpy()[::-1]))[1]
        assert "changed places" in check(ages=FISH.set_axis(["year", "age", "length"], axis="columns"))[1]

    @pytest.mark.parametrize(("unit", "factor"), [("mm", 10), ("in", 1 / 2.54)])
    def test_a_unit_that_changes(self, check, unit, factor):
        late = FISH["year"] == 2021
        ages = FISH.assign(length=FISH["length"] * np.where(late, factor, 1))
        assert "seem to change their unit" in check(ages=ages)[1]
        assert "seem to change their unit" in check(ages=FISH[::2], lengths=ages.drop(columns="age"))[1]
        converted = clean(check, ages=ages.assign(length_unit=np.where(late, unit, "cm")))
        assert converted.counts.equals(clean(check, ages=FISH).counts)

    def test_units_mixed_in_one_year(self, check):
        assert "mix units" in check(ages=UNDATED.assign(length=FISH["length"] * (1 + 9 * (FISH.index % 3 == 0))))[1]

    def test_a_year_of_small_fish_is_no_change_of_unit(self, check):
        clean(
            check,
            ages=FISH[np.where(FISH["year"] == 2019, FISH["age"] == 1, (FISH["age"] == 4) | (FISH.index % 50 == 0))],
        )

    def test_classes_that_change(self, check):
        ages = FISH.assign(length=FISH["length"].where(FISH["year"] > 2019, FISH["length"] // 5 * 5))
        assert np.diff(follow(check, {"ages": ages}, "--bin-width 5").edges)[0] == 5


class TestHeadings:
    @pytest.mark.parametrize(
        "names",
        [
            "1 2 3 >=4",
            "1 2 3 ≥4",
            "1 2 3 >3",
            "1 2 3 +gp",
            "<=1 2 3* 4+",
            "X1 X2 X3 X4.",
            "X1 X2 X3 X..4",
            "I II III IV+",
            "age1 age2 age3 4+",
            "1yr 2yr 3yr 4+yr",
            "1 2 3 4-9",
            "Age-1 Age-2 Age-3 plusgroup",
        ],
    )
    def test_ages(self, check, names):
        key = KEY.set_axis(names.split(), axis="columns")
        assert by_age(clean(check, ages=key)) == BY_AGE
        assert "Use --ages 1:4" in check("--ages 1:6", ages=key)[1]

    @pytest.mark.parametrize("names", ["YOY 1 2 3", "<1 1 2 3", "0+ 1+ 2+ 3+", "0-group 1-group 2-group 3-group"])
    def test_the_youngest(self, check, names):
        assert by_age(clean(check, "--ages 0:4", ages=KEY.set_axis(names.split(), axis="columns"))) == [*BY_AGE, 0]

    def test_completed_years_in_rows(self, check):
        assert by_age(clean(check, ages=FISH.assign(age=FISH["age"].map("{}+".format)))) == BY_AGE
        assert (
            by_age(clean(check, ages=FISH.assign(age=np.array(["I+", "II+", "III+", "IV+"])[FISH["age"] - 1])))
            == BY_AGE
        )

    @pytest.mark.parametrize("names", ["small 2 3 4", "1 2 3 old", "1 two 3 4"])
    def test_a_class_that_is_not_understood(self, check, names):
        samples, message = check(ages=KEY.set_axis(names.split(), axis="columns"))
        assert (samples, re.search("[a-z]+", names)[0] in message) == (None, True)

    def test_a_range_of_ages_before_the_last(self, check):
        assert "Only the last column" in check(ages=KEY.set_axis(["1", "2-3", "4", "5"], axis="columns"))[1]

    @pytest.mark.parametrize(
        "names", ["<20 20 25 30 35 >=40", "<20 20-24 25-29 30-34 35-39 >39", "X.20 X20 X25 X30 X35 X40."]
    )
    def test_lengths(self, check, names):
        lengths = WIDE_LENGTHS.set_axis(names.split(), axis="columns")
        samples = clean(check, "--bins 15:45:5", ages=FISH[::2], lengths=lengths)
        assert samples.measured.tolist() == WIDE_LENGTHS.to_numpy().tolist()

    @pytest.mark.parametrize(
        "names",
        [
            "2019|2020|2021*",
            "2019|2020|2021 (prelim.)",
            "2019-05-03|2020-05-11|2021-04-30",
            "3/5/2019|11/5/2020|Apr 2021",
            "X2019.05.03|X2020.05.11|X2021.04.30",
            "2019 Q1|2020 Q1|2021 Q1",
        ],
    )
    def test_years(self, check, names):
        samples = clean(check, ages=FISH[::2], lengths=BY_YEAR.set_axis(names.split("|"), axis="columns"))
        assert samples.measured.sum(1).tolist() == [120] * 3

    def test_dates_of_one_year_add_up(self, check):
        lengths = BY_YEAR.set_axis(["2019-05-03", "2019-06-11", "2021-04-30"], axis="columns")
        assert clean(check, ages=FISH[::2], lengths=lengths).measured.sum(1).tolist() == [240, 0, 120]

    def test_a_second_family_of_years(self, check):
        lengths = BY_YEAR.add_prefix("F").join(BY_YEAR.add_prefix("M"))
        assert "'M2019' holds numbers like those beside it" in check(ages=FISH[::2], lengths=lengths)[1]


def test_a_few_fish_of_a_plus_group_are_shared_out(check):
    ages = "length,age,n\n20,1,50\n40,2,30\n40,3,10\n80,2,2\n80,4,6\n40,2+,4\n80,2+,8\n"
    samples = clean(check, "--bins 10,30,60,90", ages=ages)
    assert samples.aged[0] == pytest.approx(np.array([[50, 0, 0], [0, 33, 4], [0, 11, 0], [0, 0, 12]]), abs=1e-6)


def test_a_zip_with_a_readme(tmp_path):
    with zipfile.ZipFile(tmp_path / "data.zip", "w") as archive:
        for name, text in {
            "fish.csv": csv(FISH),
            "about.txt": "Length and age.\n",
            "__MACOSX/._fish.csv": "\0",
        }.items():
            archive.writestr(name, text)
    samples = alk.read_samples(tmp_path / "data.zip")
    assert (by_age(samples), "data.zip: not read are 'about.txt'." in samples.notes) == (BY_AGE, True)


NAMES = {
    "year": ["year", "YEAR", "Survey year", "Jaar", "kausi", "v1"],
    "length": ["length", "FL (cm)", "Size", "pituus", "v2"],
    "age": ["age", "Age (years)", "final age", "ikä", "v3"],
    "count": ["count", "Freq", "catch", "no.", "kpl", "v4"],
}
EXTRAS = {
    "id": lambda rows, rng: np.arange(len(rows)) + 1,
    "Number": lambda rows, rng: np.arange(len(rows)) + 1,
    "sex": lambda rows, rng: rng.choice(["F", "M"], len(rows)),
    "weight": lambda rows, rng: (0.01 * rows["length"] ** 3).round(1),
    "depth": lambda rows, rng: rng.integers(20, 300, len(rows)),
    "yearclass": lambda rows, rng: rows["year"] - rows["age"],
    "maturity": lambda rows, rng: rng.integers(1, 5, len(rows)),
    "v9": lambda rows, rng: rng.integers(1990, 2020, len(rows)),
    "remarks": lambda rows, rng: rng.choice(["", "total length estimated", "N"], len(rows)),
    "age2": lambda rows, rng: rows["age"] + rng.integers(0, 2, len(rows)),
}


@settings(max_examples=80, deadline=None, derandomize=True)
@given(
    st.booleans(),
    st.fixed_dictionaries({role: st.sampled_from(names) for role, names in NAMES.items()}),
    st.sets(st.sampled_from(sorted(EXTRAS)), max_size=4),
    st.integers(0, 999),
    st.sampled_from([",", ";", "\t"]),
)
@pytest.mark.long
def test_other_columns_give_the_same_fish_or_a_message(tmp_path_factory, counted, names, extras, seed, separator):
    rng = np.random.default_rng(seed)
    rows = FISH.groupby(["year", "length", "age"]).size().rename("count").reset_index() if counted else FISH
    rows = rows.assign(**{name: EXTRAS[name](rows, rng) for name in sorted(extras)}).rename(columns=names)
    path = tmp_path_factory.mktemp("fish") / "fish.csv"
    path.write_text(csv(rows.iloc[:, rng.permutation(rows.shape[1])], sep=separator))
    grid = {"bins": "10:50:2", "ages": (1, 4), "random_ages": True}
    try:
        samples = alk.read_samples(path, **grid)
    except alk.InputError:
        assert names != {role: role for role in NAMES} or "Number" in extras
        return
    assert samples.warnings or samples.counts.drop_dims("trait_record", errors="ignore").equals(
        alk.read_samples(FISH, **grid).counts
    )
    assert set(samples.columns["column"]) == set(rows.columns)
