import json

import pandas as pd
import pytest

from dsh_psi import InputError, ReadOptions, read_vectors, stream_vectors
from dsh_psi.metrics import metric_named
from dsh_psi.readers.reading import stream_checked
from invented_people import FIELDS, Population
from support import run

METRIC = metric_named("record", FIELDS)
PEOPLE = Population(0).people(30)
FRAME = pd.DataFrame([{"id": f"p{row}", **person} for row, person in enumerate(PEOPLE)])
DATED = FRAME.assign(born=pd.to_datetime(FRAME["born"]))
SHORT = "given:name,family:name,born:date"


def assert_read(path, people=PEOPLE, **options):
    found = read_vectors(path, "record", fields=FIELDS, options=ReadOptions(**options))
    assert found.rows.members.tolist() == METRIC.check(people).members.tolist()
    assert found.ids == list(FRAME["id"])
    return found


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("plain.csv", lambda path: FRAME.to_csv(path, index=False)),
        ("turned.csv.gz", FRAME.iloc[:, ::-1].rename(columns=str.upper).to_csv),
        ("german.csv", lambda path: DATED.to_csv(path, sep=";", date_format="%d.%m.%Y")),
        ("us.tsv", lambda path: DATED.to_csv(path, sep="\t", date_format="%m/%d/%y")),
        ("lines.jsonl", lambda path: FRAME.to_json(path, orient="records", lines=True)),
        ("typed.parquet", DATED.to_parquet),
        ("titled.xlsx", lambda path: DATED.to_excel(path, startrow=2)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_every_format_gives_the_same_sets(tmp_path, name, save):
    save(tmp_path / name)
    assert_read(tmp_path / name)


@pytest.mark.parametrize("mapping", ["Born=d.o.b., town=,given=2", {"born": "DOB", "town": None}])
def test_mapped_columns(tmp_path, mapping):
    path = tmp_path / "people.csv"
    FRAME.rename(columns={"born": "DOB"}).to_csv(path, index=False)
    with pytest.raises(InputError, match=r"people.csv: no column is named 'born'.*--field-columns"):
        assert_read(path)
    found = assert_read(path, [{**each, "town": ""} for each in PEOPLE], field_columns=mapping)
    assert found.layout.ignored_columns == ("town",)


def test_a_personal_column_is_never_taken_for_the_ids_but_may_be_asked_for(tmp_path):
    path = tmp_path / "people.csv"
    FRAME.rename(columns={"id": "email"}).to_csv(path, index=False)
    (batch,) = stream_checked(str(path), METRIC, 0, None, label_column="family")
    assert batch.ids is None
    assert batch.labels == list(FRAME["family"])
    assert_read(path, id_column="email")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("Ada,King,03/04/1985", "line 4: .* ambiguous; pass --date-order dmy or --date-order mdy$"),
        (",King,", "line 4: too little to match on, .* given, born; .*--sparse-records unmatched"),
        ("Ada,King", "line 4: 2 columns, but 3"),
    ],
)
def test_a_bad_record_is_named_by_its_line(tmp_path, line, message):
    path = tmp_path / "people.csv"
    path.write_text(f"given,family,born\nJo,Nash,1970-01-01\n\n{line}\n")
    with pytest.raises(InputError, match=message):
        read_vectors(path, "record", fields=SHORT)


def test_a_long_file_keeps_its_date_order_and_its_lines(tmp_path):
    path = tmp_path / "people.csv"
    path.write_text("a,b\nJo,12/25/1990\n" + "Jo,03/04/1985\n" * 4100 + "Jo,soon\n")
    *_, last = stream_vectors(path, "record", fields="a:name,b:date")
    metric = metric_named("record", "a:name,b:date")
    assert metric.measure(last.rows[:1], metric.check([{"a": "Jo", "b": "1985-03-04"}])) == 1
    assert last.warnings == ("line 4103: b is not a date, so it counts as empty",)


def test_two_files_can_each_have_their_own_options(tmp_path):
    FRAME.to_csv(tmp_path / "ours.csv", index=False)
    FRAME.rename(columns={"born": "DOB"}).to_csv(tmp_path / "theirs.csv", index=False)
    words = "plan", "--metric", "record", "--fields", SHORT, "--near", 0.9, "--far", 0.1, "-o", "p"
    words += "--data", "ours.csv", "--background", "theirs.csv"
    planned = run(
        "dsh_psi_client", *words, "--background-option", "field-columns=born=DOB", cwd=tmp_path
    )
    assert planned.returncode == 0, planned.stderr
    words = "evaluate", "p", "ours.csv", "theirs.csv", "--queries-option", "field-columns=born=DOB"
    result = run("dsh_psi_client", *words, cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    assert "fields from given, family, DOB" in result.stderr
    with pytest.raises(InputError, match="'born=DOB' must be OPTION=VALUE"):
        ReadOptions().overridden(["born=DOB"])


def test_inspect_shows_the_fields_as_understood():
    text = "Family,Given,Born\nO'Brien,JOSÉ,03/04/1985\nKing,,\n"
    words = "inspect", "-", "--metric", "record", "--fields", SHORT, "--date-order", "dmy"
    words += "--sparse-records", "unmatched"
    result = run("dsh_psi_client", *words, input=text)
    assert "row 0: given 'jose', family 'obrien', born '1985-04-03'" in result.stdout
    assert "line 3: too little to match on" in result.stderr
    report = json.loads(run("dsh_psi_client", *words, "--json", input=text).stdout)
    assert report["fields"] == ["given", "family", "born"]
    assert report["first_rows"][1]["vector"] == ["", "king", ""]
