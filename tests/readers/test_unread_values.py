"""Files with values that their library does not hand over, or with a wrapping that hides them."""

import io
import subprocess
import sys
import zipfile

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from dsh_psi import InputError, read_vectors


def workbook(rows, stored=b"<v/>", kind=b""):
    """`stored` is each formula's value in the XML, and `kind` is the attribute of its type."""
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.active["A9"].number_format = "0.00"
    book.save(saved := io.BytesIO())
    with zipfile.ZipFile(saved) as old, zipfile.ZipFile(edited := io.BytesIO(), "w") as new:
        for name in old.namelist():
            xml = old.read(name).replace(b"<v></v>", b"<v/>").replace(b"<v />", b"<v/>")
            new.writestr(name, xml.replace(b"<v/>", stored).replace(b"><f>", kind + b"><f>"))
    return edited.getvalue()


@pytest.mark.parametrize("stored", [b"<v/>", b"<v>0</v>"], ids=["openpyxl", "XlsxWriter"])
def test_a_row_of_formulas_without_values_does_not_vanish(read, stored):
    with pytest.raises(InputError, match="line 3: column 'x' is a formula with no stored value"):
        read(workbook([["x", "y"], [0.5, 0], ["=A2*2", "=B2+1"], [2.5, 3.5]], stored))


def test_formulas_that_are_computed_or_unused_are_no_fault(read):
    assert read(workbook([["x", "y"], [0.5, "=A2*4"]], b"<v>2</v>")).rows.tolist() == [[0.5, 2]]
    assert len(read(workbook([["x", "y"], [0.5, 1.5], ['=""', '=""']], kind=b' t="str"'))) == 1
    unused = workbook([["x", "y", "sum"], [0.5, 1.5, "=A2+B2"]])
    assert read(unused, vector_columns="x,y").rows.tolist() == [[0.5, 1.5]]


def test_a_field_that_is_a_formula_without_a_value_is_refused(tmp_path):
    (tmp_path / "f").write_bytes(workbook([["a", "b"], ["Jo", "=UPPER(A2)"]]))
    assert len(read_vectors(tmp_path / "f", "record", fields="a:name")) == 1
    with pytest.raises(InputError, match="line 2: column 'b' is a formula"):
        read_vectors(tmp_path / "f", "record", fields="a:name,b:name")


def test_nanoseconds_need_no_pandas(tmp_path):
    instant = pa.timestamp("ns")
    columns = {
        "name": ["Jo"],
        "vector": [[0.5, 1.5]],
        "seen": pa.array([479606400 * 10**9 + 1], instant),
        "took": pa.array([1], pa.duration("ns")),
        "log": pa.array([[{"at": 1}]], pa.list_(pa.struct([("at", instant)]))),
    }
    pq.write_table(pa.table(columns), tmp_path / "f")
    script = """
import sys
class NoPandas:
    def find_spec(self, name, *rest):
        if name == "pandas":
            raise ImportError
sys.meta_path.insert(0, NoPandas())
from dsh_psi import read_vectors
from dsh_psi.metrics import metric_named
assert read_vectors("f", "cosine").ids == ["Jo"]
metric = metric_named("record", "name:name,seen:date")
rows = read_vectors("f", "record", fields=metric.recipe).rows
assert metric.measure(rows, metric.check([{"name": "Jo", "seen": "1985-03-14"}])) == 1
"""
    result = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert result.returncode == 0, result.stderr.decode()


def test_a_page_that_fails_its_checksum_is_refused(read):
    table = pa.table({"x": [0.5, 1.25, 9.0], "y": [2.0, 3.0, 4.0]})
    plain = {"compression": "none", "use_dictionary": False, "write_statistics": False}
    pq.write_table(table, saved := io.BytesIO(), write_page_checksum=True, **plain)
    assert len(read(saved.getvalue())) == 3
    with pytest.raises(InputError, match="damaged"):
        read(saved.getvalue().replace(b"\xf4\x3f", b"\xf5\x3f"))


def test_a_file_that_was_pasted_with_its_markdown_fence_says_so(read):
    with pytest.raises(InputError, match="wrapped in Markdown's backticks"):
        read("```csv\nx,y\n0.5,1.5\n```\n")
