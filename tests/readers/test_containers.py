"""Nested JSON, gzip, .npz, .fvecs and workbooks, and the limits on what they may grow to."""

import bz2
import datetime
import gzip
import io
import json
import struct
import sys
import tracemalloc
import zipfile

import numpy as np
import openpyxl
import pyarrow
import pyarrow.parquet
import pytest

from dsh_psi import read_vectors
from dsh_psi.errors import InputError
from dsh_psi.readers import source
from dsh_psi.readers.named_rows import named_rows_in
from dsh_psi.readers.options import ReadOptions
from dsh_psi.readers.source import open_source

ROWS = [[0.5, -1.25, 2], [3.5, 4.75, 8]]
RESPONSE = {
    "id": "answer",
    "data": [{"id": name, "embedding": row} for name, row in zip("ab", ROWS, strict=True)],
    "usage": {"prompt_tokens": 8, "total_tokens": 8},
}


def written(write, *arguments, **keywords):
    file = io.BytesIO()
    write(file, *arguments, **keywords)
    return file.getvalue()


def vecs(rows, code="f"):
    return b"".join(struct.pack(f"<i{len(row)}{code}", len(row), *row) for row in rows)


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return written(book.save)


def parquet(**columns):
    return written(lambda file: pyarrow.parquet.write_table(pyarrow.table(columns), file))


def archive(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as opened:
        for name, content in members.items():
            opened.writestr(name, content)
    return file.getvalue()


def lines(*values):
    return "\n".join(map(json.dumps, values))


@pytest.mark.parametrize(
    ("text", "ids"),
    [
        (json.dumps(RESPONSE), ["a", "b"]),
        (json.dumps(RESPONSE, indent=2), ["a", "b"]),
        (json.dumps({"ids": ["a", "b"], "embeddings": ROWS}), ["a", "b"]),
        (json.dumps({"embeddings": {"float": ROWS}, "texts": ["a", "b"]}), None),
        (json.dumps({"embeddings": [{"values": row} for row in ROWS]}), None),
        (json.dumps({"hits": {"hits": [{"_source": {"v": row}} for row in ROWS]}}), None),
        ("".join(json.dumps({"vector": row}, indent=1) for row in ROWS), None),
        (lines(*({"vector": row, "meta": {"id": 1, "embedding": [1]}} for row in ROWS)), None),
        (lines(*({"v": row, "spans": [{"start": 1}]} for row in ROWS)), None),
        (
            lines(
                *(
                    {"id": item["id"] * 2, "custom_id": item["id"], "body": {"data": [item]}}
                    for item in RESPONSE["data"]
                )
            ),
            ["a", "b"],
        ),
    ],
    ids=lambda value: ascii(value)[:40],
)
def test_nested_json(read, text, ids):
    found = read(text, "cosine")
    assert (found.rows.tolist(), found.ids) == (ROWS, ids)


@pytest.mark.parametrize("path", ["new.v", ".new[].v", "$.new[*].v"])
def test_a_path_chooses_between_lists(read, path):
    text = json.dumps({"old": [{"v": [1, 2]}], "new": [{"v": ROWS[0], "of": {"doc": "a"}}]})
    with pytest.raises(InputError, match="key 'old' and key 'new' could each hold the rows"):
        read(text)
    found = read(text, vector_columns=path, id_column="of.doc")
    assert (found.rows.tolist(), found.ids) == (ROWS[:1], ["a"])


CONTAINERS = {
    "gzip": gzip.compress(lines(*ROWS).encode()),
    "two gzips": b"".join(gzip.compress(f"{row}\n".encode()) for row in ROWS) + bytes(9),
    "gzip by column": gzip.compress(written(np.save, np.asfortranarray(ROWS))),
    "fvecs": vecs(ROWS),
    "npz": written(np.savez, ROWS),
    "npz by column": written(np.savez_compressed, x=np.asfortranarray(ROWS), norms=[1, 2]),
    "workbook": workbook(empty=[], rows=[["Survey"], [], ["x", "y", "z"], *ROWS]),
}


@pytest.mark.parametrize("kind", CONTAINERS)
def test_containers(read, kind):
    assert read(CONTAINERS[kind], "cosine").rows.tolist() == ROWS


@pytest.mark.parametrize("kind", CONTAINERS)
def test_a_container_that_is_cut_short_is_refused(read, kind):
    with pytest.raises(InputError, match="cut short"):
        read(CONTAINERS[kind][:-11], "cosine")


def test_npz_has_ids_and_names_its_rivals(read):
    content = written(np.savez, train=ROWS, test=ROWS[:1], ids=["é", "007"])
    with pytest.raises(InputError, match="'train' and key 'test' could each hold"):
        read(content)
    found = read(content, vector_columns="train")
    assert (found.ids, found.layout.ignored_columns) == (["é", "007"], ("test",))


def test_whole_number_vecs_go_by_their_ending(read):
    assert read(vecs([[1, 200]], "i"), name="a.ivecs").rows.tolist() == [[1, 200]]
    assert read(vecs([[1, 200]] * 3, "B"), name="a.bvecs").rows.tolist() == [[1, 200]] * 3
    with pytest.raises(InputError, match=r"the ending \.ivecs"):
        read(vecs([[1, 200]], "i"))


def test_hashes_in_arrays(read):
    def hexes(content, **options):
        rows = read(content, "hamming", **options).rows
        return [np.packbits(row).tobytes().hex() for row in rows]

    assert hexes(written(np.save, np.int8([[-128, 127, 2]]))) == ["00ff82"]
    expected = ["ff" * 7 + "fe", "7" + "f" * 15]
    for content in written(np.save, np.int64([-2, 2**63 - 1])), parquet(phash=[-2, 2**63 - 1]):
        with pytest.raises(InputError, match="--bit-format int64"):
            hexes(content)
        assert hexes(content, bit_format="int64") == expected


def test_parquet_applies_and_refuses_as_a_table_does(read):
    assert read(parquet(lat=[1.5], ns=["S"], lon=[2.5]), "geo").rows.tolist() == [[-1.5, 2.5]]
    with pytest.raises(InputError, match=r"row 0: bytes .*column 'embedding'"):
        read(parquet(page=[1], words=[9], embedding=[bytes(8)]), "cosine")


def test_a_sheet_must_be_chosen(read):
    content = workbook(Old=[[0.5, 1.5]], New=[["id", "x", "note"], [7, 2.5], [8, "oops"]])
    with pytest.raises(InputError, match="pass --sheet with one of 'Old', 'New'"):
        read(content)
    assert read(content, sheet=1).rows.tolist() == [[0.5, 1.5]]
    with pytest.raises(InputError, match="line 3: column 'x' is not a number"):
        read(content, sheet="new")


def test_a_workbook_without_its_extra(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "defusedxml", None)
    with pytest.raises(InputError, match=r'pip install "\.\[xlsx\]"'):
        read(CONTAINERS["workbook"])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (bz2.compress(b"1,2"), "bzip2: pipe it in"),
        (b"\x89HDF\r\n\x1a\n", "HDF5 file: read the array with h5py"),
        (b"1 2\nsun " + struct.pack("<2f", 0.5, 1), "word2vec's binary format"),
        (archive({"a.csv": "1,2"}), "zip archive, but neither"),
        (archive({"xl/workbook.xml": "<a"}), "workbook is damaged"),
        (written(np.savez, data=[1.5], shape=[1, 1], format="csr"), "SciPy sparse matrix"),
        (written(np.savez, np.array([{}])), "never loaded"),
        (vecs([*ROWS, [1, 2], [3, 4]]), "row 2: .* not as long as the first"),
        ('{"vector": {"indices": [4], "values": [0.5]}}', "half of a sparse vector"),
        (lines(RESPONSE, {"error": "busy"}), "line 2: key 'data' is missing"),
        (lines({"vector": ROWS}, {"vector": ROWS}), "line 1: value 1 of the vector is not"),
        ('{"a":' * 5000, "nests too deeply"),
        ("<gpx>" + "<a>" * 100, "nests over 64 deep"),
        ('<!DOCTYPE gpx [<!ENTITY a "b">]><gpx/>', "entities, which are never expanded"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_refusals(read, content, message):
    with pytest.raises(InputError, match=message) as caught:
        read(content, "cosine")
    assert caught.value.__context__ is None


def test_a_gzip_bomb_is_refused_before_any_row_is_parsed(read):
    gigabyte = gzip.compress(b"1,2\n" * 250_000) * 1000
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="unpacks to over 64 MB and over 250 times"):
            read(gigabyte)
        assert tracemalloc.get_traced_memory()[1] < 80e6
    finally:
        tracemalloc.stop()


def test_a_zip_bomb_is_refused(read):
    with pytest.raises(InputError, match="unpacks to over 64 MB"):
        read(archive({"a.npy": bytes(65_000_000)}))
    with pytest.raises(InputError, match="workbook unpacks to over 100 times its size"):
        read(archive({"xl/workbook.xml": "", "xl/worksheets/sheet1.xml": "<c/>" * 300_000}))


@pytest.mark.parametrize(
    ("content", "what"),
    [
        (b"1," * 600_000, "a line"),
        (b"[\n" + b"[1, 2],\n" * 150_000, "the JSON"),
        (written(np.save, np.ones((2, 70_000), order="F")), "its content"),
    ],
    ids=["line", "document", "array"],
)
def test_little_of_a_compressed_file_is_held_whole(read, monkeypatch, content, what):
    monkeypatch.setattr(source, "MOST_HELD_UNPACKED", 10**6)
    with pytest.raises(InputError, match=f"{what} is over 1 MB"):
        read(gzip.compress(content))


BORN = datetime.datetime(1984, 2, 3)
PEOPLE = "Surname;Born;zip\nO'Néill, Jr;1984-02-03;\n"


@pytest.mark.parametrize(
    ("content", "where"),
    [
        (PEOPLE.encode("cp1252"), "line 2"),
        (gzip.compress(f"Members; 2024; all\n\n{PEOPLE}".encode("utf-16")), "line 4"),
        (PEOPLE.replace(";", "\t").encode(), "line 2"),
        (b'{"Surname": " O\'N\\u00e9ill, Jr", "Born": "1984-02-03", "zip": null}', "line 1"),
        (parquet(Surname=["O'Néill, Jr"], Born=[BORN], zip=[float("nan")]), "row 0"),
        (workbook(a=[["Members"], ["Surname", "Born", "zip"], ["O'Néill, Jr", BORN]]), "line 3"),
    ],
    ids=["csv", "gzip", "tsv", "json", "parquet", "workbook"],
)
def test_named_rows(tmp_path, content, where):
    (tmp_path / "f").write_bytes(content)
    with open_source(str(tmp_path / "f")) as source:
        (row,) = named_rows_in(source, ReadOptions(), ["surname"])
    assert row.cells == {"Surname": "O'Néill, Jr", "Born": "1984-02-03", "zip": ""}
    assert f"{row.unit} {row.place}" == where


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('a,b\n"Al,x\nBo,y\nCy",z\n', "line 2: a quotation mark is not closed in its row"),
        ("a,b\nAl,x,y\nBo,y\n", "line 2: 3 columns, but 2 are expected"),
        ("a,b\n", "there is a header, but no rows"),
        ("a,b,a\n1,2,3\n", "columns 1 and 3 have the same name"),
    ],
)
def test_named_rows_are_never_merged_or_shifted(tmp_path, text, message):
    (tmp_path / "f").write_text(text)
    with pytest.raises(InputError, match=message):
        read_vectors(tmp_path / "f", "record", fields="a:name,b:name")
