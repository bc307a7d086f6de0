"""Version 1 of the recipe never changes, and docs/specs/record-recipe.md says all that it takes."""

import hashlib
import json
import re
import unicodedata
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dsh_psi.fields.folding import words_of
from dsh_psi.metrics import metric_named
from dsh_psi.records.recipe import Recipe
from records import fold_table
from support import DATA, ROOT

FROZEN = json.loads((DATA / "records" / "recipe_1.json").read_text("utf-8"))
TABLE = ROOT / "dsh_psi" / "fields" / "fold_1.txt"
SYLLABLE = (
    "[\u3400-\u4dbf\u4e00-\u9fff\U00020000-\U0003ffff]"
    "|[\u1100-\u1112][\u1161-\u1175][\u11a8-\u11c2]?"
)
needs_the_same_unicode = pytest.mark.skipif(
    unicodedata.unidata_version != fold_table.UNICODE, reason="this Python has another Unicode"
)


def digest(members):
    return hashlib.sha256(b"".join(int(each).to_bytes(8, "little") for each in members)).hexdigest()


def test_the_table_is_frozen():
    lines = [line for line in TABLE.read_text().splitlines() if not line.startswith("#")]
    assert hashlib.sha256("\n".join(lines).encode()).hexdigest() == FROZEN["table_sha256"]


@needs_the_same_unicode
def test_the_table_follows_from_its_rules():
    assert TABLE.read_text() == fold_table.table_text()


@needs_the_same_unicode
@given(st.text(st.characters(max_codepoint=0xD7FF, exclude_categories=["Cn"]), max_size=300))
def test_every_normal_form_folds_alike(text):
    for form in "NFC", "NFD", "NFKC", "NFKD":
        assert words_of(unicodedata.normalize(form, text)) == words_of(text)


@pytest.mark.parametrize(("text", "words"), FROZEN["words"].items())
def test_frozen_words(text, words):
    assert words_of(text) == words


@pytest.mark.parametrize("case", FROZEN["records"])
def test_frozen_members(case):
    metric = metric_named("record", Recipe.from_document(case["recipe"]))
    members = metric.check([case["record"]]).members
    assert len(members) == case["size"]
    assert f"{members[0]:016x}" == case["least"]
    assert digest(members) == case["sha256"]


@pytest.mark.parametrize("case", FROZEN["records"])
def test_the_written_recipe_gives_the_frozen_members(case):
    assert digest(as_documented(case["recipe"]["fields"], case["record"])) == case["sha256"]


def as_documented(fields, record):
    """The steps of docs/specs/record-recipe.md, in plain integers."""
    total = sum(round(100 * field["weight"]) for field in fields)
    run = 5 if all(field["kind"] == "text" for field in fields) else 2
    due = Counter()
    for position, field in enumerate(fields):
        pieces = pieces_of(field["kind"], record[field["name"]], position, run)
        whole = total * sum(parts for _, parts in pieces)
        for features, parts in pieces:
            amount = 2**40 * round(100 * field["weight"]) * parts // (whole * len(features))
            due.update(dict.fromkeys(features, amount))
    members = []
    for feature, amount in due.items():
        hashed = int.from_bytes(hashlib.sha256(feature.encode()).digest()[:8], "little")
        members += [mix(hashed + copy) for copy in range((amount + hashed % 2**32) >> 32)]
    return sorted(members)


def pieces_of(kind, value, position, run):
    words = words_of(value)
    if not words:
        return []
    if kind == "text":
        return [(runs("t:", "".join(words), run), 1)]
    if kind == "code":
        return [(runs(f"c{position}:", "".join(words).lstrip("0") or "0", 2), 1)]
    if kind == "date":
        year, month, day = map(int, words)
        y = f"y{year % 100}"
        features = (
            y,
            month,
            day,
            f"{y}m{month}",
            f"{y}d{day}",
            f"{min(month, day)}-{max(month, day)}",
        )
        return [({f"d{position}:{feature}" for feature in features}, 1)]
    text = " ".join(words)
    syllables = [({f"n:{each}"}, 1) for each in re.findall(SYLLABLE, text)]
    others = re.sub(SYLLABLE, " ", text).split()
    return syllables + [(runs("n:", word, 2), min(len(word), 4)) for word in others]


def runs(prefix, text, length):
    padded = f" {text} "
    found = {padded[end - length : end] for end in range(length, len(padded) + 1)}
    return {prefix + each for each in found or {padded}}


def mix(word):
    word = (word ^ word >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    word = (word ^ word >> 27) * 0x94D049BB133111EB % 2**64
    return word ^ word >> 31
