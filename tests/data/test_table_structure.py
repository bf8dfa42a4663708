"""What a table's structure shows, whatever its columns are called: tallies, repeated fish, kinds, and raising."""

import numpy as np
import pandas as pd
import pytest
from checked_files import BY_AGE, BY_HAUL, FISH, N, by_age, clean, csv, follow

import bayes_alk as alk

RNG = np.random.default_rng(8)
TAGGED = FISH.assign(tag=[f"T{number}" for number in range(N)])


def annuli(back_calculated):
    rows = TAGGED.loc[TAGGED.index.repeat(TAGGED["age"])]
    ring = rows.groupby("tag").cumcount() + 1
    return rows.assign(age=ring, length=rows["length"] * (ring / rows["age"] if back_calculated else 1)).round(1)


class TestTallies:
    @pytest.mark.parametrize("name", ["number_of_individuals_in_the_length_class", "NBLON", "stk"])
    def test_unique_combinations_need_a_count(self, check, name):
        lengths = pd.concat([BY_HAUL.assign(sex=sex) for sex in "FMFF"]).sample(frac=0.7, random_state=1)
        tally = lengths.groupby(["year", "vessel", "sex", "length"]).size().rename(name).reset_index()
        samples = follow(check, {"ages": FISH[::3], "lengths": tally}, f"--column lengths:count={name}")
        assert samples.measured.sum() == len(lengths)

    @pytest.mark.parametrize("name", ["NUMBER_IN_LENGTH_CLASS", "fish_in_class"])
    def test_a_heading_that_also_hints_at_something_else(self, check, name):
        tally = FISH.groupby(["year", "length"]).size().rename(name).reset_index()
        samples = follow(check, {"ages": FISH[::3], "lengths": tally}, f"--column lengths:count={name}")
        assert samples.measured.sum() == N

    def test_fish_numbered_within_small_hauls_get_no_alarm(self, check):
        fish = FISH.assign(haul=np.sort(RNG.integers(0, 300, N)))
        numbered = fish.assign(fishno=fish.groupby(["year", "haul"]).cumcount() + 1)
        assert by_age(clean(check, ages=numbered)) == BY_AGE

    def test_a_stage_that_rises_with_length_is_one_of_the_classes(self, check):
        lengths = pd.concat([BY_HAUL.assign(stage=BY_HAUL["age"] + step) for step in (0, 1)])
        name = "NUMBER_OF_INDIVIDUALS_IN_THE_LENGTH_CLASS_AND_MATURITY_STAGE"
        tally = lengths.groupby(["year", "vessel", "length", "stage"]).size().rename(name).reset_index()
        samples = follow(check, {"ages": FISH[::3], "lengths": tally}, f"--column lengths:count={name}")
        assert samples.measured.sum() == 2 * N

    @pytest.mark.parametrize("name", ["number_in_the_length_class", "nblon"])
    def test_a_table_so_finely_divided_that_most_counts_are_one(self, check, name):
        rng, size = np.random.default_rng(2), 3000
        classes = {"year": (2019, 2022), "haul": (1, 25), "stage": (1, 4), "length": (15, 45)}
        fish = pd.DataFrame({column: rng.integers(*ends, size) for column, ends in classes.items()})
        tally = fish.groupby(list(classes)).size().rename(name).reset_index()
        samples = follow(check, {"ages": FISH[::3], "lengths": tally}, f"--column lengths:count={name}")
        assert samples.measured.sum() == size

    @pytest.mark.parametrize(
        "other",
        [
            {"net": np.arange(N) // 30 + 1},
            {"fish_no": np.arange(N) % 20 + 1},
            {"lice": RNG.negative_binomial(1, 0.3, N)},
            {"maturity": RNG.integers(1, 6, N)},
            {"mass": (0.01 * FISH["length"] ** 3 * RNG.lognormal(0, 0.08, N)).round()},
        ],
        ids=lambda other: next(iter(other)),
    )
    def test_single_fish_with_other_whole_numbers_get_no_alarm(self, check, other):
        assert by_age(clean(check, ages=FISH.assign(**other))) == BY_AGE


class TestRepeatedFish:
    def test_a_row_for_each_annulus(self, check):
        samples = follow(check, {"ages": annuli(back_calculated=False)}, "--column fish=tag")
        assert by_age(samples) == BY_AGE
        assert samples.accounting["rows"].sum() == FISH["age"].sum()

    def test_back_calculated_lengths_are_not_lengths_at_capture(self, check):
        samples, message = check("--column fish=tag", ages=annuli(back_calculated=True))
        assert by_age(samples) == BY_AGE
        assert "back-calculated" in message

    def test_two_readers_who_agree_are_one_fish(self, check):
        twice = pd.concat([TAGGED.assign(by="AB"), TAGGED.assign(by="CD")])
        assert by_age(follow(check, {"ages": twice}, "--column fish=tag")) == BY_AGE

    def test_readers_who_disagree_get_a_question(self, check):
        second = TAGGED.assign(by="CD", age=TAGGED["age"] + 2 * (TAGGED.index % 9 == 0))
        twice = pd.concat([TAGGED.assign(by="AB"), second])
        samples, message = check("--column fish=tag", ages=twice)
        assert samples is None
        assert "the fish 'T0' has the ages" in message
        assert by_age(clean(check, "--column fish=tag --where by=AB", ages=twice)) == BY_AGE

    def test_numbers_that_start_again_in_each_haul_are_other_fish(self, check):
        numbered = BY_HAUL.assign(number=np.arange(N) % 20)
        flags = "--column fish=number --column haul=vessel,haul --column count=none"
        assert by_age(clean(check, flags, ages=numbered)) == BY_AGE

    def test_a_row_a_measurement_says_how_to_get_a_table(self, check):
        long = TAGGED.melt(["year", "tag"], var_name="measurementType", value_name="measurementValue")
        samples, message = check(ages=long)
        assert samples is None
        assert "pivot" in message

    def test_one_column_is_not_both_length_and_age(self, check):
        samples, message = check("--column age=length --column length=length", ages=FISH)
        assert samples is None
        assert "both" in message


class TestKinds:
    def test_a_column_that_splits_growth_as_species_do(self, check):
        both = pd.concat([FISH.assign(slag="gjedde"), FISH[::2].assign(slag="abbor", length=FISH["length"] // 2)])
        assert by_age(follow(check, {"ages": both}, "--where slag=gjedde")) == BY_AGE

    def test_scientific_names_need_no_ages(self, check):
        names = np.where(FISH.index % 3, "Perca fluviatilis", "Esox lucius")
        samples = follow(check, {"ages": FISH.assign(latin=names)}, "--where 'latin=Perca fluviatilis'")
        assert samples.aged.sum() == N * 2 / 3

    def test_size_grades_and_maturity_go_with_length_and_are_no_kinds(self, check):
        graded = FISH.assign(grade=np.where(FISH["length"] > 26, "large", "small"), ripe=FISH["age"] > 2)
        assert by_age(clean(check, ages=graded)) == BY_AGE


class TestQualifiedAges:
    @pytest.mark.parametrize(
        ("name", "mark", "blank"), [("operator", ">=", "="), ("PlusGrp", "Y", "N"), ("q", "+", "")]
    )
    def test_a_mark_for_the_plus_group(self, check, name, mark, blank):
        marked = FISH.assign(age=FISH["age"].clip(upper=3), **{name: np.where(FISH["age"] >= 3, mark, blank)})
        samples, message = check("--ages 1:4", ages=marked)
        assert f"--column plus_group={name}" in message
        assert "Use --ages 1:3" in check(f"--ages 1:4 --column plus_group={name}", ages=marked)[1]
        samples = clean(check, f"--column plus_group={name}", ages=marked)
        assert by_age(samples) == [*BY_AGE[:2], sum(BY_AGE[2:])]

    def test_ages_in_months(self, check):
        units = np.where(FISH["age"] == 1, "months", "years")
        mixed = FISH.assign(age=FISH["age"].replace(1, 3), age_unit=units)
        assert f"{BY_AGE[0]} ages are not in years" in check(ages=mixed)[1]

    def test_salmon_ages_count_both_waters_and_the_winter_in_the_gravel(self, check):
        fresh, sea = 1 + FISH.index % 2, FISH["age"]
        salmon = FISH.assign(age=[f"{river}.{ocean}" for river, ocean in zip(fresh, sea, strict=True)])
        samples = follow(check, {"ages": salmon}, "--age-notation european")
        assert samples.ages.tolist() == [3, 4, 5, 6, 7]
        assert by_age(samples) == (fresh + sea + 1).value_counts().sort_index().tolist()

    def test_fractions_of_a_year_are_no_salmon_ages(self, check):
        assert by_age(clean(check, ages=FISH.assign(age=FISH["age"] + RNG.integers(0, 10, N) / 10))) == BY_AGE


class TestRaising:
    # Small fish were subsampled, by another factor in each haul.
    LENGTHS = BY_HAUL.drop(columns="age").assign(haul=np.arange(N) // 20).sort_values(["haul", "length"])
    FACTOR = np.where(LENGTHS["length"] < 24, 2.5 + LENGTHS["haul"] / 4, 1)

    @pytest.mark.parametrize(
        ("name", "values", "role"),
        [
            ("RaisingFactor", FACTOR, "raising_factor"),
            ("hevning", FACTOR, "raising_factor"),
            ("andel", 1 / FACTOR, "sampling_fraction"),
            ("Percent_measured", 100 / FACTOR, "sampling_fraction"),
            ("prop_measured", 1 / FACTOR, "sampling_fraction"),
            ("sampling fraction (%)", 100 / FACTOR, "sampling_fraction"),
        ],
    )
    def test_each_row_counts_for_the_fish_that_it_stands_for(self, check, name, values, role):
        files = {"ages": FISH[::3], "lengths": self.LENGTHS.assign(**{name: values})}
        value = f"lengths:{role}={name}"
        samples = follow(check, files, f"--column '{value}'" if " " in name else f"--column {value}")
        years, is_small = self.LENGTHS["year"].to_numpy(), (self.LENGTHS["length"] < 24).to_numpy()
        small = [np.average(is_small[years == year], weights=self.FACTOR[years == year]) for year in samples.years]
        # The raised lengths are scaled to the 120 fish that were measured each year.
        assert samples.measured[:, samples.edges[:-1] < 24].sum(1) == pytest.approx(120 * np.array(small))

    @pytest.mark.parametrize(("catch", "sample"), [("catch_wt", "sample_wt"), ("WEIGHT_OF_THE_FRACTION", "KG_SAMPLE")])
    def test_the_weights_of_the_catch_and_the_sample(self, check, catch, sample):
        measured = 300.0 + self.LENGTHS["haul"]
        files = {"ages": FISH[::3], "lengths": self.LENGTHS.assign(**{catch: measured * self.FACTOR, sample: measured})}
        samples = follow(check, files, f"--column lengths:raising_factor={catch}/{sample}")
        assert "Put the catch first" in check(f"--column lengths:raising_factor={sample}/{catch}", **files)[1]
        plain = clean(check, "--column raising_factor=f", ages=FISH[::3], lengths=self.LENGTHS.assign(f=self.FACTOR))
        assert samples.measured == pytest.approx(plain.measured)

    def test_raised_numbers_beside_the_counts_are_no_factor(self, check):
        tally = self.LENGTHS.assign(length=self.LENGTHS["length"] // 3 * 3).groupby(["year", "haul", "length"]).size()
        lengths = tally.rename("n").reset_index().assign(n_raised=lambda rows: rows["n"] * (1 + rows["haul"] % 4))
        files = {"ages": FISH[::3], "lengths": lengths.drop(columns="haul")}
        samples = follow(check, files, "--column lengths:count=n_raised", "--bin-width 3")
        assert samples.measured.sum() == lengths["n_raised"].sum()

    def test_raised_fish_are_worth_no_more_than_kish_says(self):
        lengths = pd.DataFrame({"length": [15] * 10 + [25] * 10, "f": [9] * 10 + [1] * 10})
        ages = pd.DataFrame({"length": [15, 25], "age": [1, 2]})
        samples = alk.read_samples(ages, alk.Source(lengths, columns={"raising_factor": "f"}), bins="10:30:10")
        assert samples.measured[0] == pytest.approx([18, 2])
        fit = alk.fit(samples, "forward", "exact", seed=1, progress=False)
        assert fit.by_year()["length_sample_size"].item() <= 100**2 / (10 * 81 + 10) + 1e-6

    def test_the_key_is_not_raised(self, check):
        samples = clean(check, "--column raising_factor=f", ages=FISH.assign(f=np.where(FISH["age"] == 1, 5, 1)))
        assert by_age(samples) == BY_AGE

    @pytest.mark.parametrize(
        ("role", "values", "advice"),
        [
            ("raising_factor", 1 / FACTOR, "sampling_fraction=f"),
            ("sampling_fraction", FACTOR, "raising_factor=f"),
            ("raising_factor", np.where(FACTOR == 1, np.nan, FACTOR), "Write 1 where all the fish were measured"),
        ],
    )
    def test_a_factor_that_cannot_be_meant(self, check, role, values, advice):
        samples, message = check(f"--column lengths:{role}=f", ages=FISH[::3], lengths=self.LENGTHS.assign(f=values))
        assert samples is None
        assert advice in message

    def test_a_ratio_names_the_column_that_is_blank(self, check):
        """The advice to write 1 would make the whole catch the factor."""
        lengths = self.LENGTHS.assign(caught=10 * self.FACTOR, taken=np.where(self.FACTOR == 1, np.nan, 10))
        samples, message = check("--column lengths:raising_factor=caught/taken", ages=FISH[::3], lengths=lengths)
        assert samples is None
        assert "column 'taken'" in message
        assert "Write 1" not in message


class TestYears:
    @pytest.mark.parametrize(
        "written",
        [
            ["2019/20", "2020/21", "2021/22"],
            ["2019-2020", "2020-2021", "2021-2022"],
            ["19/20", "20/21", "21/22"],
        ],
    )
    def test_a_season_is_its_first_year(self, check, written):
        samples = clean(check, ages=FISH.assign(year=np.take(written, FISH["year"] - 2019)))
        assert samples.years.tolist() == [2019, 2020, 2021]

    def test_two_digits_pass_the_end_of_a_century(self, check):
        samples = clean(check, ages=FISH.assign(year=np.take(["98", "99", "00"], FISH["year"] - 2019)))
        assert samples.years.tolist() == [1998, 1999, 2000]

    @pytest.mark.parametrize("as_dates", [False, True])
    def test_a_year_that_starts_in_july(self, check, as_dates):
        month = np.where(FISH.index % 4, 3, 10)
        calendar = FISH.assign(year=FISH["year"] + (month == 3), month=month)
        if as_dates:
            dates = pd.to_datetime(calendar[["year", "month"]].assign(day=15))
            calendar = calendar[["length", "age"]].assign(date=dates)
        samples = clean(check, "--year-start 7", ages=calendar)
        assert (samples.years.tolist(), samples.measured.sum(1).tolist()) == ([2019, 2020, 2021], [N / 3] * 3)

    def test_growth_in_the_season_follows_the_years_start(self, check):
        samples = clean(check, "--year-start 7", ages=FISH.assign(month=np.where(FISH.index % 4, 8, 10)))
        with pytest.raises(alk.InputError, match="years begin in month 7"):
            alk.build_model(samples, "cohort", first_month=4)

    def test_years_without_months_are_left_as_they_are(self, check):
        samples = clean(check, "--year-start 7", ages=FISH)
        assert samples.years.tolist() == [2019, 2020, 2021]
        assert "taken to begin in month 7 already" in repr(samples)


class TestRows:
    def test_notes_below_a_total_are_not_fish(self, check):
        text = csv(FISH) + f"Total,,{N}\n\nAged by AB,,\nchecked in May,12,2\n"
        samples, _ = check(ages=text)
        assert by_age(samples) == BY_AGE
        assert samples.accounting["rows"].sum() == N + 4

    def test_a_range_of_rows_under_the_files_header(self, check):
        samples = clean(check, "--rows 122:241", ages=FISH)
        assert (samples.years.tolist(), samples.aged.sum()) == ([2020], 120)
        assert samples.accounting["rows"].sum() == N

    def test_a_second_table_below_the_first(self, check):
        text = "station,depth\nA,12\nB,30\n\n" + csv(FISH)
        assert by_age(clean(check, "--rows 5:", ages=text)) == BY_AGE

    @pytest.mark.parametrize("kind", ["file", "frame"])
    def test_a_range_beyond_the_end(self, tmp_path, kind):
        FISH.to_csv(tmp_path / "fish.csv", index=False)
        with pytest.raises(alk.InputError, match="none is read from row 900"):
            alk.read_samples(FISH if kind == "frame" else tmp_path / "fish.csv", rows=(900, 950))


def test_weights_typed_with_their_unit(check):
    grams = 0.01 * (FISH["length"] + 0.5) ** 3
    plain, typed = (clean(check, ages=FISH.assign(weight_g=w)) for w in (grams.round(1), grams.map("{:.1f} g".format)))
    assert typed.length_weight == plain.length_weight is not None


def test_the_same_lengths_in_millimetres_and_rounded_inches_agree(check):
    millimetres = FISH["length"] * 10 + 3
    both = FISH[["year", "age"]].assign(length_mm=millimetres, length_in=(millimetres / 25.4).round(1))
    assert by_age(clean(check, ages=both)) == BY_AGE


def test_rows_factors_weight_the_hauls_unless_a_table_gives_their_totals():
    lengths = pd.DataFrame({"haul": [1, 1, 2, 2], "length": [15, 25, 15, 25], "count": 5, "f": [3, 1, 1, 1]})
    ages, source = pd.DataFrame({"length": [15, 25], "age": [1, 2]}), alk.Source(lengths, {"raising_factor": "f"})
    by_rows = alk.read_samples(ages, source, bins="10:30:10").measured[0]
    assert by_rows / by_rows.sum() == pytest.approx([20 / 30, 10 / 30])
    totals = pd.DataFrame({"haul": [1, 2], "total": [100, 100]})
    by_table = alk.read_samples(ages, source, hauls=totals, bins="10:30:10").measured[0]
    assert by_table / by_table.sum() == pytest.approx([(75 + 50) / 200, (25 + 50) / 200])
