"""A small invented exchange file, raised by hand."""

import re
import zipfile

import pytest

import bayes_alk as alk

KEY = "RecordType,Quarter,Country,Ship,Gear,StNo,HaulNo,Year"
HH = f"""{KEY},HaulDur,HaulVal,DataType
HH,1,AA,S1,GOV,01,1,2020,30,V,C
HH,1,AA,S1,GOV,02,2,2020,30,V,R
HH,1,AA,S1,GOV,03,3,2020,20,V,S
HH,1,AA,S1,GOV,04,4,2020,30,I,R
HH,1,AA,S1,GOV,05,5,2020,30,V,-9
HH,3,AA,S1,GOV,01,1,2020,30,V,R
"""
HL = f"""{KEY},SpecCode,Valid_Aphia,SpecVal,SubFactor,LngtCode,LngtClass,HLNoAtLngt
HL,1,AA,S1,GOV,01,1,2020,111,900,1,1.0000,1,15,8.00
HL,1,AA,S1,GOV,01,1,2020,111,900,1,2,1,25,4
HL,1,AA,S1,GOV,02,2,2020,900,900,1,2.5,0,195,4
HL,1,AA,S1,GOV,02,2,2020,900,900,1,-9,.,200,3
HL,1,AA,S1,GOV,03,3,2020,111,900,10,3,5,30,2
HL,1,AA,S1,GOV,03,3,2020,111,900,1,1,-9,-9,7
HL,1,AA,S1,GOV,03,3,2020,111,900,0,1,1,15,100
HL,1,AA,S1,GOV,04,4,2020,111,900,1,1,1,15,100
HL,1,AA,S1,GOV,05,5,2020,111,900,1,1,1,15,100
HL,1,AA,S1,GOV,09,9,2020,111,900,1,1,1,15,100
HL,1,AA,S1,GOV,01,1,2020,222,800,1,1,1,15,100
HL,3,AA,S1,GOV,01,1,2020,111,900,1,1,1,15,100
"""
CA = f"""{KEY},SpecCode,Valid_Aphia,LngtCode,LngtClass,PlusGr,AgeRings,CANoAtLngt
CA,1,AA,S1,GOV,01,1,2020,111,900,1,15,-9,0,3
CA,1,AA,S1,GOV,02,2,2020,900,900,0,255,-9,1,2
CA,1,AA,S1,GOV,-9,-9,2020,111,900,1,35,+,2,4
CA,1,AA,S1,GOV,01,1,2020,111,900,1,35,-9,-9,1
CA,1,AA,S1,GOV,01,1,2020,111,900,1,35,-9,99,1
CA,3,AA,S1,GOV,01,1,2020,111,900,1,15,-9,1,50
"""
OLD = {"LngtClass": "LngtClas", "AgeRings": "Age", "CANoAtLngt": "NoAtALK"}
NEW = {"RecordType": "RecordHeader", "Ship": "Platform", "StNo": "StationName", "HaulNo": "HaulNumber"}
NEW |= {"HaulDur": "HaulDuration", "HaulVal": "HaulValidity", "SpecCode": "SpeciesCode", "Valid_Aphia": "ValidAphiaID"}
NEW |= {
    "SpecVal": "SpeciesValidity",
    "SubFactor": "SubsamplingFactor",
    "LngtCode": "LengthCode",
    "PlusGr": "AgePlusGroup",
}
NEW |= {
    "LngtClass": "LengthClass",
    "HLNoAtLngt": "NumberAtLength",
    "CANoAtLngt": "NumberAtLength",
    "AgeRings": "IndividualAge",
}


def read(folder, *texts, renames=None, **options):
    for number, text in enumerate(texts):
        for old, new in (renames or {}).items():
            text = text.replace(old, new)
        (folder / f"exchange{number}.csv").write_text(text)
    options = {"species": 111, "where": {"Quarter": 1}, "bins": "10:40:10", **options}
    return alk.read_samples(folder / "exchange*.csv", **options)


@pytest.mark.parametrize("renames", [{}, OLD, NEW, {",": ";", "2.5": "2,5"}], ids=["2018", "old", "new", "semicolons"])
@pytest.mark.parametrize("texts", [[HH + HL + CA], [CA + HH + HL], [HL, CA, HH]], ids=["in order", "CA first", "apart"])
def test_numbers_caught_and_aged(tmp_path, texts, renames):
    samples = read(tmp_path, *texts, renames=renames)
    # Type C is per hour, so half an hour caught half. R and S are multiplied by the sub-sampling factor.
    assert samples.hauls_in(2020).tolist() == [[8 / 2, 4 * 2 / 2, 0], [4 * 2.5, 3, 0], [0, 0, 2 * 3]]
    assert samples.measured.tolist() == [[14, 7, 6]]
    assert samples.aged[0].tolist() == [[3, 0, 0], [0, 2, 0], [0, 0, 4]]
    assert samples.aged_by_haul()["haul"].tolist() == ["", "2020:1:AA:S1:GOV:1:1", "2020:1:AA:S1:GOV:2:2"]
    assert samples.unit == "cm"
    assert samples.accounting["rows"].sum() == 6 + 12 + 6


def test_the_account(tmp_path):
    samples = read(tmp_path, HH + HL + CA)
    lengths = samples.accounting[samples.accounting["source"].str.contains("HL")]
    assert dict(zip(lengths["outcome"], lengths["rows"], strict=True)) == {
        "used": 5,
        "another species": 1,
        "filtered out": 1,
        "an invalid haul": 2,
        "its haul is not in the HH table": 1,
        "SpecVal marks the lengths as unusable": 1,
        "no length": 1,
    }
    assert any("4 aged fish belong to no haul" in note for note in samples.notes)


def test_pooled_quarters_and_coarse_classes_are_warned_of(tmp_path):
    warnings = " ".join(read(tmp_path, HH + HL + CA, where={}, bins="10:40:1").warnings)
    assert "Quarters 1, 3 are pooled" in warnings
    assert "classes of 5" in warnings


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (HH + HL + CA, {"species": None}, "holds 2 species.*`species`"),
        (HH + HL + CA, {"species": 5}, "no species with the code 5"),
        (HH + HL + CA, {"ages": (0, 5)}, r"the age 2\+"),
        (HH + HL + CA, {"where": {"Quarter": 2}}, "Quarter = 2 leaves none of the lengths"),
        (HH + HL + CA, {"where": {"Sea": 2}}, "column 'Sea'"),
        (HL + CA, {}, "no hauls"),
        (HH + HH + HL, {}, "twice"),
        (HH + HL.replace("SubFactor", "Factor") + CA, {}, "no column SubFactor or SubsamplingFactor"),
    ],
    ids=range(8),
)
def test_what_cannot_be_read(tmp_path, text, options, message):
    with pytest.raises(alk.InputError, match=message):
        read(tmp_path, text, **options)


def test_a_download_with_its_disclaimer(tmp_path):
    with zipfile.ZipFile(tmp_path / "download.zip", "w") as archive:
        archive.writestr("Terms.txt", "Length, age and haul data are given as they are.\n")
        for name, text in (
            ("HH.csv", "Please credit the source.\n" + HH),
            ("HL.csv", HL),
            ("CA.csv", CA + "\nThe end\n"),
        ):
            archive.writestr(name, text)
    samples = alk.read_samples(tmp_path / "download.zip", species=111, where={"Quarter": 1}, bins="10:40:10")
    assert (samples.measured.tolist(), samples.aged.sum()) == ([[14, 7, 6]], 9)


def test_lengths_that_hold_for_assessed_species(tmp_path):
    assert read(tmp_path, HH + HL.replace("900,1,", "900,2,") + CA).measured.tolist() == [[14, 7, 6]]


@pytest.mark.parametrize("code", "AMC")
def test_hauls_outside_the_standard_survey_are_named(tmp_path, code):
    text = HH.replace("20,V,S", f"20,{code},S") + HL + CA
    assert f'(HaulVal {code}). To leave them out, say where={{"HaulVal": "V"}}.' in read(tmp_path, text).warnings[0]
    samples = read(tmp_path, text, where={"Quarter": 1, "HaulVal": "V"})
    assert (samples.measured.tolist(), samples.warnings) == ([[14, 7, 0]], ())


def test_two_surveys_are_named(tmp_path):
    text = re.sub(r"(?m)^(HH|HL|CA),", r"\1,ONE,", HH + HL + CA).replace("RecordType,", "RecordType,Survey,")
    assert (
        "surveys ONE, TWO are pooled"
        in read(tmp_path, text.replace("ONE,1,AA,S1,GOV,03", "TWO,1,AA,S1,GOV,03")).warnings[0]
    )


@pytest.mark.parametrize(
    ("codes", "hauls", "measured"),
    [("1111", 4, 27), ("1110", 3, 27), ("1114", 3, 27), ("1112", 3, 27), ("1133", 4, 27), ("1101", 3, 21)],
)
def test_a_haul_that_did_not_record_the_species_is_no_zero(tmp_path, codes, hauls, measured):
    """The first three hauls have fish, and the fourth has none."""
    lines = [*HH.splitlines()[:4], "HH,1,AA,S1,GOV,06,6,2020,30,V,R"]
    text = "".join(f"{line},{code}\n" for line, code in zip(lines, ["StdSpecRecCode", *codes], strict=True))
    samples = read(tmp_path, text + HL + CA)
    assert ((samples.counts["haul_size"] > 0).sum(), samples.measured.sum()) == (hauls, measured)
    assert any("StdSpecRecCode" in warning for warning in samples.warnings) == (measured < 27)


def test_a_few_plus_group_rows_do_not_cap_the_ages(tmp_path):
    older = "CA,1,AA,S1,GOV,01,1,2020,111,900,1,35,-9,2,2\nCA,1,AA,S1,GOV,01,1,2020,111,900,1,35,-9,4,6\n"
    assert read(tmp_path, HH + HL + CA + older).aged.sum((0, 2)).tolist() == [3, 2, 2 + 1, 0, 6 + 3]


def test_a_filter_that_leaves_no_lengths(tmp_path):
    with pytest.raises(alk.InputError, match="SpecVal = 7 leaves none of the lengths"):
        read(tmp_path, HH + HL + CA, where={"SpecVal": 7})


@pytest.mark.parametrize("names", ["ShootLat,ShootLong", "ShootLatitude,ShootLongitude"])
def test_each_haul_has_its_position(tmp_path, names):
    """A longitude of -9 is off Portugal, unless the latitude is DATRAS's -9 for unknown too."""
    places = [names, "57.5,-1.25", "-9,-9", "38.25,-9", "50,1", "50,1", "60,2"]
    hauls = "".join(f"{line},{place}\n" for line, place in zip(HH.splitlines(), places, strict=True))
    counts = read(tmp_path, hauls + HL + CA).counts
    found = counts[["haul_name", "haul_lat", "haul_lon"]].to_dataframe().query("haul_name != ''").iloc[:3, -2:]
    assert found.fillna(0).to_numpy().tolist() == [[57.5, -1.25], [0, 0], [38.25, -9]]


def with_column(table, name, values):
    header, *rows = table.splitlines()
    return "".join(f"{row},{value}\n" for row, value in zip([header, *rows], [name, *values], strict=True))


def test_two_types_of_length_are_not_pooled_in_silence(tmp_path):
    texts = HH, with_column(HL, "LenMeasType", [1, 1, 2, -9, *[1] * 8]), CA
    assert any("LenMeasType 1 in" in warning for warning in read(tmp_path, *texts).warnings)
    samples = read(tmp_path, *texts, where={"Quarter": 1, "LenMeasType": [1, -9]})
    assert samples.measured.tolist() == [[4, 7, 6]]
    assert not any("LenMeasType" in warning for warning in samples.warnings)


def test_a_group_that_only_the_aged_fish_have(tmp_path):
    samples = read(tmp_path, HH, HL, with_column(CA, "Maturity", [61, 62, 62, 62, 62, 61]), group="Maturity")
    assert samples.measured.tolist() == [[14, 7, 6]]
    assert [samples.groups[name].aged.sum() for name in ("61", "62")] == [3, 6]


def test_maturity_and_sex_come_from_the_aged_fish(tmp_path):
    ends = ["Maturity,Sex", "61,F", "62,m", "-9,-9", "62,F", "62,F", "62,F"]
    ca = "".join(f"{line},{end}\n" for line, end in zip(CA.splitlines(), ends, strict=True))
    traits = read(tmp_path, HH + HL + ca).traits
    found = sorted(zip(traits.trait, traits.label, traits.age, traits.count, strict=True))
    assert found == [("maturity", "61", 0, 3), ("maturity", "62", 1, 2), ("sex", "F", 0, 3), ("sex", "M", 1, 2)]
