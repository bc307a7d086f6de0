"""Lists of people as other programs write them: placeholders, nested lists and split dates."""

import json

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from dsh_psi import InputError, ReadOptions, Records, read_vectors
from dsh_psi.fields.cleaning import Cleaner, CleaningOptions
from dsh_psi.frontend.inputs import inspect_file
from dsh_psi.metrics import metric_named

FIELDS = "given:name,family:name,born:date"
PATIENT = {
    "id": "p7",
    "name": [
        {"use": "official", "family": "Lindqvist", "given": ["Edda", "Marie"]},
        {"use": "maiden", "family": "Roos", "given": ["Edda"]},
    ],
    "born": "1979-08-02",
}


@pytest.fixture
def inspect(tmp_path):
    def inspect(text, fields=FIELDS, **options):
        (tmp_path / "f").write_text(text)
        metric = metric_named("record", fields)
        return inspect_file(str(tmp_path / "f"), metric, None, ReadOptions(**options), 5)

    return inspect


def cleaned(kind, cells, **options):
    cleaner = Cleaner({"field": kind}, CleaningOptions(**options))
    return [record[0] for record in cleaner.clean([cells]).records]


@pytest.mark.parametrize(
    ("kind", "cells"),
    [
        (
            "name",
            ["NA", r"\N", "<NA>", "NaN", "nan", "#REF!", "Baby Boy", "BABYGIRL", "Unk", "FNU"],
        ),
        ("text", [r"\N", "No fixed abode", "not known"]),
        (
            "code",
            ["999-99-9999", "00000", "111111111", "4.41207E+11", "4,41207E+11", "XXX-XX-XXXX"],
        ),
        ("date", ["1900-01-01", "1/1/1900", "0001-01-01", "9999-12-31", "99999999", r"\N"]),
        ("date", ["1899-12-30 00:00", "1753-01-01", "1.98503E+13", "01JAN1900"]),
    ],
)
def test_placeholders_are_empty(kind, cells):
    assert cleaned(kind, cells) == [""] * len(cells)


def test_true_values_that_look_like_placeholders_stay():
    assert cleaned("name", ["Na", "Nan", "N", "Boyd"]) == ["na", "nan", "n", "boyd"]
    assert cleaned("code", ["0", "99", "90000", "1E5"]) == ["0", "99", "90000", "1e5"]
    assert cleaned("date", ["1970-01-01", "01-01-01"]) == ["1970-01-01", "01-01-01"]
    assert cleaned("name", ["Baby Girl Roos", "Roos, Baby Girl"]) == ["roos", "roos"]


def test_the_rest_of_the_column_tells_a_name_from_a_marker():
    assert cleaned("name", ["NA", *["KIM"] * 40])[0] == "na"
    assert cleaned("name", ["NA", *["Kim"] * 40])[0] == ""
    assert cleaned("name", ["NA", "KIM"] * 20)[0] == ""
    assert cleaned("name", ["Na", "Kim"] * 20)[0] == ""
    assert cleaned("date", ["1970-01-01", "1979-08-02"] * 20)[:2] == ["", "1979-08-02"]


def test_further_placeholders(inspect):
    text = "given,family,born\nEdda,DOE,02.02.1922\n"
    found = inspect(text, placeholders="Doe,1922-02-02")
    assert found.first_rows[0].values == ["edda", "", ""]


def test_a_warning_has_the_count_of_the_whole_file_and_is_never_crowded_out(inspect, capsys):
    inspect("a,b\n" + "Jo,soon\n" * 12 + "Jo,1/1/1900\n" * 4100, "a:name,b:date")
    assert 'placeholder "1900-01-01" in b 4,100 times' in capsys.readouterr().err


def test_a_spreadsheets_damage_is_named_but_not_quoted(inspect):
    (warning,) = inspect("a,b\nJo,4.41207E+11\n", "a:name,b:code").warnings
    assert "a spreadsheet has damaged" in warning
    assert "41207" not in warning


def test_a_record_of_placeholders_matches_nothing_and_stops_no_file():
    metric = metric_named("record", FIELDS)
    rows = metric.check([{"given": "Unk", "family": "Unk", "born": "1900-01-01"}] * 2)
    assert metric.measure(rows[:1], rows[1:]) == 0


def test_what_was_assumed_about_dates_is_shown(inspect):
    text = "given,family,born\nEdda,Roos,11000\nTom,Roos,20000\n"
    (warning,) = inspect(text).warnings
    assert "days from 1899-12-30, which gives the years 1930 to 1954" in warning
    chosen = inspect(text, date_origin="sas")
    assert chosen.layout.notes == (
        "born as days from 1960-01-01, which gives the years 1990 to 2014",
    )
    assert not chosen.warnings
    assert "--date-order ymd" in inspect("given,family,born\nEdda,Roos,05-Mar-14\n").warnings[0]


@pytest.mark.parametrize(
    ("columns", "names"),
    [
        ("given=name.given,family=name.family", ["edda marie", "lindqvist roos"]),
        ("given=name.0.given,family=name.1.family", ["edda marie", "roos"]),
        ("given=name[0].given[1],family=name.5.family", ["marie", ""]),
    ],
)
def test_paths_reach_into_lists(inspect, columns, names):
    found = inspect(json.dumps(PATIENT), field_columns=columns)
    assert found.first_rows[0].values == [*names, "1979-08-02"]
    assert found.layout.ignored_columns == ()


def test_paths_work_in_parquet_and_in_dicts(tmp_path):
    columns = {"given": "name.0.given", "family": "name.0.family"}
    metric = metric_named("record", FIELDS)
    expected = metric.check([{"given": "Edda Marie", "family": "Lindqvist", "born": "1979-08-02"}])
    pq.write_table(pa.Table.from_pylist([PATIENT]), tmp_path / "f")
    options = ReadOptions(field_columns=columns)
    from_file = read_vectors(tmp_path / "f", "record", fields=FIELDS, options=options).rows
    for rows in from_file, metric.check(Records([PATIENT], field_columns=columns)):
        assert rows.members.tolist() == expected.members.tolist()


def test_objects_are_never_read_as_text(inspect):
    with pytest.raises(InputError, match=r"line 1: 'name' holds objects.* name\.family"):
        inspect(json.dumps(PATIENT), "name:name,born:date")
    with pytest.raises(InputError, match="line 2: 'name' holds objects as text"):
        inspect(pd.DataFrame([PATIENT]).to_csv(), "name:name,born:date")
    with pytest.raises(InputError, match="inside the list 'all'"):
        inspect(json.dumps({"all": [PATIENT] * 2}), "all.name.family:name,all.born:date")


def test_columns_can_be_joined(inspect):
    rows = [{"first": "Edda", "second": "NA", "family": "Roos", "y": 1979, "m": 8.0, "d": 2}]
    columns = {"given": "first+second", "born": "y + m + d"}
    found = inspect("Staff\n" + pd.DataFrame(rows).to_csv(index=False), field_columns=columns)
    assert found.first_rows[0].values == ["edda", "roos", "1979-08-02"]
    assert found.layout.vector_columns == ("first+second", "family", "y+m+d")
    metric = metric_named("record", FIELDS)
    expected = metric.check([{"given": "Edda", "family": "Roos", "born": "1979-08-02"}])
    for given in rows, pd.DataFrame(rows):
        assert metric.measure(metric.check(Records(given, field_columns=columns)), expected) == 1
    with pytest.raises(InputError, match="no column is named 'day'"):
        inspect(pd.DataFrame(rows).to_csv(), field_columns="given=first,born=y+m+day")


@pytest.mark.parametrize("name", ["MRN", "PatientNo", "Medical Record Number", "member_nr"])
def test_record_numbers_are_ids(inspect, name):
    assert inspect(f"{name},a\n0071,Jo\n", "a:name").first_rows[0].id == "0071"


def test_a_number_that_may_be_personal_is_only_offered(inspect):
    layout = inspect("NHS number,a\n0071,Jo\n", "a:name").layout
    assert layout.id_column is None
    assert layout.notes == ("--id-column could take ids from NHS number",)


def test_a_remembered_cell_is_cleaned_and_counted_as_a_new_one_is():
    names = ["Maya", "Baby Boy Okoro", "UNK", "Na"]
    dates = ["25/12/1990", "1900-01-01", "03/04/1985", "25/12/1990"]
    cleaner = Cleaner({"name": "name", "born": "date"}, CleaningOptions())
    first, *later = (cleaner.clean([names, dates]) for _ in range(3))
    assert first.records[2] == ["", "1985-04-03"]
    assert [each.records for each in later] == [first.records] * 2
    assert [each.emptied for each in later] == [first.emptied] * 2
    assert all("3 times" in warning for warning in cleaner.warnings())
    # Six cells have spoken against the month coming first, so one that has it so changes nothing.
    later_dates = cleaner.clean([["", ""], ["12/25/1990", "03/04/1985"]]).records
    assert later_dates == [["", "1990-12-25"], ["", "1985-04-03"]]
