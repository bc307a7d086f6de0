"""Tables, JSON and bit strings: what is read from them, and what is said when nothing can be."""

import numpy as np
import pytest

from dsh_psi.errors import InputError
from dsh_psi.rows import Sets
from dsh_psi.storage.documents import parse_document
from dsh_psi.wording import printable

ROWS = [[0.5, -1.25], [3.5, 4.75]]
HEX = ["e10bc3dc43af07df", "0a9152aaa9515bb3"]
BITS = [[int(bit) for bit in f"{int(text, 16):064b}"] for text in HEX]


def contents(vectors):
    return vectors.rows.tolist(), vectors.ids


@pytest.mark.parametrize("dim", [None, 2])
@pytest.mark.parametrize(
    "text",
    [
        "0.5,-1.25\n3.5,4.75",
        "x,y\r\n0.5,-1.25\r\n\r\n  \r\n,\r\n3.5,4.75\r\n",
        "x,y\r0.5,-1.25\r3.5,4.75\r",
        "Y,X\n-1.25,0.5\n4.75,3.5\n",
        "v10,v9\n-1.25,0.5\n4.75,3.5\n",
        '"width","height"\n"0.5","-1.25"\n"3.5","4.75"\n',
        "0,5;-1,25\n3,5;4,75\n",
        "0,5\t-1,25\n3,5\t4,75\n",
        "0,5 -1,25\n3,5 4,75\n",
        '"0,5","-1,25"\n"3,5","4,75"\n',
        "sep=;\nx;y\n0.5;−1.25\n3.5;4.75\n",
        "# made by savetxt\n5.0e-01 -1.25e+00\n3.5e+00  4.75e+00 \n",
        "# y,x\n-1.25,0.5\n4.75,3.5\n",
        "0.5, -1.25,\n3.5, 4.75,\n",
        "Survey of 2024\nx,y\n0.5,-1.25\n3.5,4.75\n",
        "Survey,\n,\n0.5,-1.25\n3.5,4.75\n",
        "Source,survey\nx,y\n0.5,-1.25\n3.5,4.75\n",
        'vector\n"[0.5, -1.25]"\n"[3.5, 4.75]"\n',
        "[0.5, -1.25]\n\n[3.5, 4.75]\n",
        "[[0.5, -1.25], [3.5, 4.75]]",
        '[\n {"vector": [0.5, -1.25]},\n {"vector": [3.5, 4.75]}\n]',
        '{"text": "a b", "embedding": [0.5, -1.25]}\n{"embedding": [3.5, 4.75]}',
        '{"y": -1.25, "x": 0.5}\n{"x": 3.5, "y": 4.75}',
        '{"y": "-1.25", "x": "0.5"}\n{"x": "3.5", "y": 4.75}',
        '{"vector": ["0.5", "-1.25"]}\n{"vector": ["3.5", 4.75]}',
        "# y x\n-1.25,0.5\n4.75,3.5\n",
        "# y, x\n# in metres\n-1.25 0.5\n4.75 3.5\n",
        "# data file\n0.5 -1.25\n3.5 4.75\n",
    ],
)
def test_rows_without_ids(read, text, dim):
    assert contents(read(text, dim=dim)) == (ROWS, None)


@pytest.mark.parametrize("dim", [None, 2])
@pytest.mark.parametrize(
    ("text", "ids"),
    [
        ("id,x,y\n007,0.5,-1.25\n8,3.5,4.75", ["007", "8"]),
        ("a,0.5,-1.25\nb,3.5,4.75", ["a", "b"]),
        ("0.5,-1.25,a\n3.5,4.75,b", ["a", "b"]),
        ("007,0.5,-1.25\n8,3.5,4.75", ["007", "8"]),
        ("3449195,0.5,-1.25\n6822211,3.5,4.75", ["3449195", "6822211"]),
        ("y,x,ID\n-1.25,0.5,1\n4.75,3.5,2", ["1", "2"]),
        (",x,y\n0,0.5,-1.25\n1,3.5,4.75", ["0", "1"]),
        (",0,1\n0,0.5,-1.25\n1,3.5,4.75", ["0", "1"]),
        ('"V1","V2"\n"1",0.5,-1.25\n"2",3.5,4.75', ["1", "2"]),
        ('"y" "x"\n"a" -1.25 0.5\n"b" 4.75 3.5', ["a", "b"]),
        ("id,0,1\n5,0.5,-1.25\n6,3.5,4.75", ["5", "6"]),
        (",Unnamed: 0,userId,x,y\n0,0,5,0.5,-1.25\n1,1,6,3.5,4.75", ["5", "6"]),
        ("id,2019,2020\na,0.5,-1.25\nb,3.5,4.75", ["a", "b"]),
        ("customer,x,y\n5,0.5,-1.25\n9,3.5,4.75", ["5", "9"]),
        ("id,x,y,label,note\na,0.5,-1.25,1,\nb,3.5,4.75,0,new", ["a", "b"]),
        ("Export\nRows,2,\n\nid,x,y\na,0.5,-1.25\nb,3.5,4.75", ["a", "b"]),
        ('id,x,y\n"a,\n1",0.5,-1.25\n=b,3.5,4.75', ["a,\n1", "=b"]),
        ("lot 12,0.5,-1.25\nlot 13,3.5,4.75", ["lot 12", "lot 13"]),
        ("a;b,0.5,-1.25\nc;d,3.5,4.75", ["a;b", "c;d"]),
        ('id,v\n1,"[0.5, -1.25]"\n2,"[ 3.5\n  4.75]"', ["1", "2"]),
        ("1,[0.5, -1.25]\n2,[np.float32(3.5), np.float32(4.75)]", ["1", "2"]),
        ("[0.5, -1.25],a\n[3.5, 4.75],b", ["a", "b"]),
        ("a\t0.5,-1.25\nb\t3.5,4.75", ["a", "b"]),
        ("a,0.5 -1.25\nb,3.5 4.75", ["a", "b"]),
        ('{"id": 1, "vector": [0.5, -1.25]}\n{"vector": [3.5, 4.75], "id": "02"}', ["1", "02"]),
        ('{"vector": [0.5, -1.25]}\n{"vector": [3.5, 4.75], "id": 2.0}', ["", "2"]),
    ],
)
def test_rows_with_ids(read, text, ids, dim):
    assert contents(read(text, dim=dim)) == (ROWS, ids)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(read, encoding):
    text = "id,x,y\nZürich,0.5,-1.25\nSão Paulo,3.5,4.75\n"
    assert contents(read(text.encode(encoding))) == (ROWS, ["Zürich", "São Paulo"])


@pytest.mark.parametrize(("name", "encoding"), [("Омск", "cp1251"), ("東京", "cp932")])
def test_other_code_pages_must_be_named(read, name, encoding):
    content = f"{name},0.5,1.5\n".encode(encoding)
    with pytest.raises(InputError, match=r"line 1: .*--encoding"):
        read(content)
    assert read(content, encoding=encoding).ids == [name]


@pytest.mark.parametrize(
    ("text", "rows", "ids"),
    [
        ("0.5,1.5,2.5", [[0.5, 1.5, 2.5]], None),
        ("0,1,2", [[0, 1, 2]], None),
        ("1,2,3\n4,5,6\n7,8,9", [[1, 2, 3], [4, 5, 6], [7, 8, 9]], None),
        ("1,0.5\n2,0.5\n3,1.5", [[0.5], [0.5], [1.5]], ["1", "2", "3"]),
        ("0,1,2\n0.5,1.0,2.5", [[0.5, 1, 2.5]], None),
        ("0,1,2\na,1.0,2.5", [[1, 2.5]], ["a"]),
        (",0,1\n0,7,8", [[7, 8]], ["0"]),
        ("x,y\n1,0.5\n2,0.5\n3,1.5", [[1, 0.5], [2, 0.5], [3, 1.5]], None),
        ("5" + ",0.25" * 16, [[0.25] * 16], ["5"]),
        ("".join(f"{i},3,4\n" for i in range(8)), [[3, 4]] * 8, list("01234567")),
    ],
)
def test_whole_numbers_at_the_start(read, text, rows, ids):
    assert contents(read(text)) == contents(read(text, dim=len(rows[0]))) == (rows, ids)


def test_random_integer_vectors_keep_their_first_column(read):
    rows = np.random.default_rng(0).integers(0, 256, (200, 16)).tolist()
    assert contents(read("\n".join(",".join(map(str, row)) for row in rows))) == (rows, None)


@pytest.mark.parametrize(
    ("text", "option", "value", "rows"),
    [
        ("1,0.5,2.5", "id_column", "1", [[0.5, 2.5]]),
        ("1,0.5,2.5", "id_column", "none", [[1, 0.5, 2.5]]),
        ("1001,3,4\n1002,5,6", "id_column", "1", [[3, 4], [5, 6]]),
        ("0.0,0.5\n1.0,1.5\n2.0,2.5", "id_column", "1", [[0.5], [1.5], [2.5]]),
        ("0.5,1\n1.5,2\n2.5,3", "id_column", "2", [[0.5], [1.5], [2.5]]),
        ("lot,mass\n1,0.5\n2,1.5\n3,2.5", "id_column", "lot", [[0.5], [1.5], [2.5]]),
        ("sku,a,b\n1001,5,7\n17,3,900", "id_column", "sku", [[5, 7], [3, 900]]),
        ("a,b,CUSTOMERID\n34,520,17", "id_column", "CUSTOMERID", [[34, 520]]),
        ("atomic_number,mass\n8,16\n6,12", "id_column", "none", [[8, 16], [6, 12]]),
        ('price,score,ada\n1.5,2.5,"[1, 2e-1, 3]"', "vector_columns", "ada", [[1, 0.2, 3]]),
        ("0,1,2\n3,4,5", "header", "yes", [[3, 4, 5]]),
        ("0,1,2\n3,4,5", "header", "no", [[0, 1, 2], [3, 4, 5]]),
        ("Survey\n0.5,1.5", "skip_lines", "1", [[0.5, 1.5]]),
        ("1,234\t5,678", "decimal", "comma", [[1.234, 5.678]]),
        ("id,x,y,mass\na,1,2,3", "vector_columns", "x:y", [[1, 2]]),
        ("id,x,y,mass\na,1,2,3", "vector_columns", "mass,2", [[3, 1]]),
        ("id,x,y,mass\na,1,2,3", "vector_columns", "2:", [[1, 2, 3]]),
        ('{"a": [1, 2], "b": [3, 4]}', "vector_columns", "b", [[3, 4]]),
    ],
)
def test_an_ambiguity_names_the_option_that_settles_it(read, text, option, value, rows):
    with pytest.raises(InputError, match="--" + option.replace("_", "-")):
        read(text)
    assert read(text, **{option: value}).rows.tolist() == rows


def test_the_dimension_settles_a_doubt_but_overrules_no_evidence(read):
    assert contents(read("1,0.5,2.5", dim=2)) == ([[0.5, 2.5]], ["1"])
    assert contents(read("1,0.5,2.5", dim=3)) == ([[1, 0.5, 2.5]], None)
    with pytest.raises(InputError, match="2 values, but 3 are expected; column 1 was read as ids"):
        read("3449195,0.5,2.5", dim=3)
    with pytest.raises(InputError, match=r"3 values, but 2 are expected.*--id-column 1"):
        read("4,5,6", dim=2)


@pytest.mark.parametrize(
    "text",
    [
        "59.9,10.7",
        "17,59.9,10.7",
        "lng,lat\n10.7,59.9",
        "city,Longitude (°),altitude,Latitude (°)\nOslo,10.7,23,59.9",
        '{"lon": 10.7, "lat": 59.9}',
        "[59.9, 10.7]",
        '{"LatLng": [59.9, 10.7]}',
        'id,location\n1,"59.9, 10.7"',
        "# lon lat\n10.7,59.9",
        "# longitude latitude\n# in degrees\n10.7 59.9",
    ],
)
def test_latitude_comes_first(read, text):
    assert read(text, "geo").rows.tolist() == [[59.9, 10.7]]


@pytest.mark.parametrize("dim", [None, 64])
@pytest.mark.parametrize(
    ("top", "line", "ids"),
    [
        ("", "{hex}", None),
        ("", "0x{upper} ", None),
        ("", "{binary}", None),
        ("", "0b{binary}", None),
        ("", "{commas}", None),
        ("hash\n", "{hex}", None),
        ("", "{hex},100,{row}.jpg", ["0.jpg", "1.jpg"]),
        ("", "{hex}  {row}.jpg", ["0.jpg", "1.jpg"]),
        ("hash,quality,filename\n", "{hex},90,{row}.jpg", ["0.jpg", "1.jpg"]),
        ("", "100{row},{hex}", ["1000", "1001"]),
        ("", "a{row},{binary}", ["a0", "a1"]),
        ("", "100{row},{commas}", ["1000", "1001"]),
        (",".join(map(str, range(64))) + "\n", "{commas}", None),
        (",".join(f"b{bit}" for bit in range(64)) + "\n", "{commas}", None),
        ("", "[{commas}]", None),
        ("", '{{"id": {row}, "vector": "{hex}"}}', ["0", "1"]),
    ],
)
def test_bits(read, top, line, ids, dim):
    lines = [
        line.format(
            row=row,
            hex=HEX[row],
            upper=HEX[row].upper(),
            binary="".join(map(str, bits)),
            commas=",".join(map(str, bits)),
        )
        for row, bits in enumerate(BITS)
    ]
    assert contents(read(top + "\n".join(lines), "hamming", dim)) == (BITS, ids)


def test_file_names_after_hashes_may_hold_commas(read):
    text = f"{HEX[0]},100,a.jpg\n{HEX[1]},90,b,c.jpg"
    assert contents(read(text, "hamming")) == (BITS, ["a.jpg", "b,c.jpg"])


@pytest.mark.parametrize("names", [["a, b.jpg"], ['a, "b".jpg', "c,d,e.png", "f.jpg"]])
def test_file_names_with_commas_are_kept_whole(read, names):
    text = "".join(f"{HEX[0]},100,{name}\n" for name in names)
    assert contents(read(text, "hamming")) == ([BITS[0]] * len(names), names)


def test_a_leading_column_that_stands_out_is_not_taken_for_values(read):
    text = "kunde,a,b\n" + "".join(f"{9000 + 7 * row},3,4\n" for row in range(8))
    with pytest.raises(InputError, match="--id-column kunde"):
        read(text)
    assert read(text, dim=2).rows.tolist() == [[3, 4]] * 8
    assert read(text, dim=3).rows[0].tolist() == [9000, 3, 4]


def test_advice_can_be_pasted_into_a_shell(read):
    with pytest.raises(InputError, match="pass --id-column 'zip code' or"):
        read("zip code,mass\n17,30")


def test_a_short_first_hash_is_no_header(read):
    assert read("a5\n0f", "hamming").rows.tolist() == [[1, 0, 1, 0, 0, 1, 0, 1], [0] * 4 + [1] * 4]


def test_hex_of_only_zeros_and_ones(read):
    assert read("00", "hamming", 8).rows.tolist() == [[0] * 8]
    assert read("10", "hamming", bit_format="hex").rows.tolist() == [[0, 0, 0, 1, 0, 0, 0, 0]]
    with pytest.raises(InputError, match="2 bits, but 8 are expected; for hex, pass --bit-format"):
        read("10", "hamming", 8)


@pytest.mark.parametrize(
    "text",
    [
        '[" a", "é", 7]',
        '{"tokens": ["7", "e\\u0301", " a", " a"]}',
        'id,tokens\n1,"["" a"", ""é"", 7]"',
        "id,tokens\n1,\"[' a', 'é', '7']\"",
        "id,tokens\n1,[' a' 'é' '7']",
    ],
)
def test_sets(read, text):
    expected = Sets.of([[" a", "é", "7"]])
    assert read(text, "jaccard", 0).rows.members.tolist() == expected.members.tolist()


@pytest.mark.parametrize(
    ("metric", "text", "message"),
    [
        ("cosine", "", "f: there are no vectors in it"),
        ("cosine", "[]", "f line 1: the vector is empty"),
        ("cosine", "id,x,y\n", "f: there is a header, but no vectors"),
        ("cosine", "x,y\n\n1,2\n0,0", "f line 4: the zero vector has no direction"),
        ("cosine", "nan,nan\n0.5,1.5", "f line 1: a value is NaN or infinite"),
        ("cosine", "NA,NA\n0.5,1.5", "f line 1: column 1 is not a number"),
        ("cosine", "oops,2.5\n0.5,1.5", "f line 1: column 1 is not a number"),
        ("cosine", "0.5kg,1.5kg\n0.5,1.5", "f line 1: column 1 is not a number"),
        ("cosine", "oops\n0.5,1.5", "f line 1: this is neither a row"),
        ("cosine", "0.5\n\n0.5,1.5\n2.5,3.5", "f line 1: 1 value, but 2 are expected"),
        ("cosine", "a,0.5\n\nb,0.5,1.5\nc,2.5,3.5", "f line 1: 1 value, but 2 are expected"),
        ("cosine", "id,x,y,z\na,oops,2,3", "f line 2: column 'x' is not a number"),
        ("cosine", "id,x,y\n,m,m\na,2,3", "f line 2: column 'x' is not a number"),
        ("cosine", "x,y\n1,\n2,3", "f line 2: column 'y' is empty"),
        ("cosine", "x,y\n1,1_0", "f line 2: column 'y' is not a number"),
        ("cosine", 'x,y\n"1,234.5",2', "f line 2: column 'x' has a thousands separator"),
        ("cosine", "0,5;1,5\n1.234;2,5", "f line 2: column 1 has a different decimal mark"),
        ("cosine", "x,y\n1,2\n1,2,3", "f line 3: 3 values, but 2 are expected"),
        ("cosine", 'x,y,id\n1,2,"a\n3,4,b', "f line 2: a quotation mark is not closed"),
        ("cosine", "id,x\na,1\nTotal,1", "f line 3: the last row looks like totals"),
        ("cosine", "[1, 2]\n[1, 2", "f line 2: invalid JSON at character 6"),
        ("cosine", "[1, 2]\n[1, null]", "f line 2: value 2 of the vector is not a number"),
        ("cosine", "[[1, 2], [1]]", "f row 1: 1 value, but 2 are expected"),
        ("cosine", '{"vector": [1]}\n{"id": 1}', "f line 2: key 'vector' is missing"),
        ("cosine", '{"tokens": [1, 2]}', "f line 1: this metric compares vectors"),
        ("cosine", "\n".join(HEX), "f: it holds bit strings"),
        ("cosine", "01010101", "f: it holds bit strings"),
        ("cosine", "a,b\nc,d", "f: found no column of numbers"),
        ("hamming", "ab\n\n" * 5000 + "zz", "f line 10001: digit 1 of the bits is not a hex"),
        ("cosine", "q0,bad,worse\nq1,0.5,1.5", "f line 1: column 2 is not a number"),
        ("cosine", "1,501,0.5,1.5\n2,907,2.5,3.5\n3,733,1.5,0.5", "f: column 1 and column 2 both"),
        ("geo", "x,y\n10.7,59.9", "f: no columns are named latitude and longitude"),
        ("geo", '{"coordinates": [10.7, 59.9]}', "f line 1: key 'coordinates' may have the long"),
        ("geo", 'id,lonlat\n1,"10.7, 59.9"', "f: column 'lonlat' may have the longitude first"),
        ("cosine", '["12", "34"]', "f line 1: value 1 of the vector is text"),
        ("hamming", f"{HEX[0]},a\n{HEX[1][:-1]}?,b", "f line 2: digit 16 of the bits is not a hex"),
        ("cosine", '"3,449,195","1,234.5",2.5', "f line 1: column 2 has a thousands separator"),
        ("geo", "120.5,59.9", "f line 1: the latitude, which comes first, is outside"),
        ("hamming", f"{HEX[0][:-1]}z\n{HEX[1]}", "f line 1: digit 16 of the bits is not a hex"),
        ("hamming", f"{HEX[0][:8]}\n{HEX[0]}\n{HEX[1]}", "f line 1: 32 bits, but 64 are expected"),
        ("hamming", f"error\n{HEX[0]}", "f line 1: this is neither a row"),
        ("hamming", "0101\n0121", "f line 2: digit 3 of the bits is not 0 or 1"),
        ("hamming", "9876543298765432\n2345678923456789", "f: these look like decimal numbers"),
        ("hamming", "0.5,1.5", "f line 1: a value is neither 0 nor 1"),
        ("jaccard", '["a"]\n[]', "f line 2: the set is empty"),
        ("jaccard", "[0.5, 1.5]", "f line 1: the members must be a list of strings or whole"),
        ("jaccard", "[0, 1, 1]", "f line 1: expected a set of members, found a vector of bits"),
        ("jaccard", "0.5,1.5", "f: expected sets"),
        ("jaccard", '["é"]'.encode("cp1252"), "f line 1: a member is not UTF-8"),
    ],
    ids=lambda value: ascii(value)[:40],
)
def test_faults(read, metric, text, message):
    with pytest.raises(InputError) as caught:
        read(text, metric)
    assert str(caught.value).startswith(message)
    assert caught.value.__context__ is None


@pytest.mark.parametrize("text", ["0.5,1.5\n0.5,1.5,2.5", "[1, 2]\n[1, 2, 3]", "x,y\n1,2"])
def test_the_row_of_the_wrong_dimension_is_the_one_blamed(read, text):
    line = 2 if text.startswith("x") else 1
    with pytest.raises(InputError, match=f"^f line {line}: 2 values, but 3 are expected$"):
        read(text, dim=3)


@pytest.mark.parametrize(
    "options",
    [
        {"header": "maybe"},
        {"skip_lines": "-1"},
        {"encoding": "rot13"},
        {"id_column": "9"},
        {"vector_columns": "y:x"},
        {"vector_columns": "x,x"},
        {"id_column": "x", "vector_columns": "x:"},
    ],
)
def test_a_bad_option_is_named(read, options):
    with pytest.raises(InputError, match="--" + next(iter(options)).replace("_", "-")):
        read("x,y\n1,2", **options)


def test_a_value_taken_for_a_name_is_not_shown(read):
    with pytest.raises(InputError, match=r"line 2: column 1 is not a number$"):
        read(f"{HEX[0]},5\n{HEX[1]},6", header="yes", vector_columns="1")


def test_repr_shows_no_data(read):
    assert repr(read("secret,0.5,1.5")) == "<Vectors: n=1, with ids>"


def test_a_document_may_not_repeat_a_field():
    with pytest.raises(InputError, match=r"^the field 'bob' is there twice$"):
        parse_document(b'{"format": "f", "version": 1, "clients": {"bob": 1, "bob": 2}}', "f", 1)


def test_printable():
    assert printable("São Paulo 東京\xa0") == "São Paulo 東京\xa0"
    assert printable("a\n\x1b[2J\x9b\u202e\u2028\udc80") == r"a\n\x1b[2J\x9b\u202e\u2028\udc80"
