"""A seed must mean the same for good: plans, prepared sets and indexes all depend on it."""

import hmac
import json
import statistics
from pathlib import Path

import numpy as np
import pytest
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from dsh_psi.families import ranked
from dsh_psi.families.seeds import Stream, derive
from dsh_psi.rows import Sets

FROZEN = json.loads((Path(__file__).parents[1] / "data" / "seeds.json").read_text("utf-8"))
every_stream = pytest.mark.parametrize("case", FROZEN["streams"], ids=lambda case: case["label"])


@every_stream
def test_streams_are_frozen(case):
    seed, label = bytes.fromhex(case["seed"]), case["label"]
    assert derive(seed, label).hex() == case["key"]
    assert [f"{word:016x}" for word in Stream(seed, label).words(5)] == case["words"]
    assert Stream(seed, label).uniforms(5).tolist() == case["uniforms"]
    assert Stream(seed, label).integers(1000, 5).tolist() == case["integers_below_1000"]
    assert Stream(seed, label).normals(5) == pytest.approx(case["normals"], rel=1e-13)


@every_stream
def test_the_frozen_values_follow_from_the_written_maps(case):
    """HKDF from bare HMAC, counter mode from bare AES, and Φ⁻¹ from the standard library."""
    extracted = hmac.digest(bytes(32), bytes.fromhex(case["seed"]), "sha256")
    key = hmac.digest(extracted, f"dsh-psi/v1/{case['label']}\x01".encode(), "sha256")
    counters = b"".join(block.to_bytes(16, "big") for block in range(3))
    raw = Cipher(algorithms.AES(key), modes.ECB()).encryptor().update(counters)
    words = [int.from_bytes(raw[at : at + 8], "little") for at in range(0, 40, 8)]
    uniforms = [(2 * (word // 4096) + 1) / 2**53 for word in words]
    assert case["key"] == key.hex()
    assert [int(word, 16) for word in case["words"]] == words
    assert case["uniforms"] == uniforms
    assert case["integers_below_1000"] == [word % 1000 for word in words]
    normals = [statistics.NormalDist().inv_cdf(uniform) for uniform in uniforms]
    assert case["normals"] == pytest.approx(normals, rel=1e-13)


def test_a_stream_is_the_same_however_it_is_cut():
    whole, stream = Stream(bytes(32), "cut").normals(70_003), Stream(bytes(32), "cut")
    assert np.array_equal(whole, np.append(stream.normals(3), stream.normals(7, 10_000)))


@pytest.mark.parametrize("case", FROZEN["ranked"], ids=lambda case: case["hash"])
def test_ranked_hashes_are_frozen(case):
    ranked_hash = getattr(ranked, case["hash"])(*case["arguments"])
    rows = Sets.of(case["sets"]) if "sets" in case else np.array(case["rows"])
    sample = ranked_hash.sample(len(case["lists"][0]), bytes.fromhex(case["seed"]))
    assert sample.ranked(rows, sum(ranked_hash.bands)).tolist() == case["lists"]


def test_every_ranked_hash_has_frozen_values():
    frozen = {case["hash"] for case in FROZEN["ranked"]}
    assert set(ranked.__all__) - frozen == {"RankedHash", "RankedSample"}
