"""Ordinary mistakes in Python get an `InputError` or the right answer, never a wrong one."""

import os

import numpy as np
import pytest

import dsh_psi
from dsh_psi import Database, InputError, build_index, make_plan, query_in_memory, save_plan
from dsh_psi.families import ShiftedGrid
from dsh_psi_client import Client
from dsh_psi_server import serve
from support import SEED, codes, run, small_plan

# Nanoseconds since 1970, where doubles lie 256 apart.
TIMES = np.array([[0], [1.7e18], [1.8e18]])


@pytest.mark.parametrize(
    "call",
    [
        lambda: Database("plan.json", codes(1)),
        lambda: dsh_psi.prepare_set("plan.json", codes(1), "set"),
        lambda: dsh_psi.audit_plan("plan.json"),
        lambda: save_plan("plan.json", small_plan()),
        lambda: Client("127.0.0.1:0", "plan.json"),
        lambda: serve("rows.npy"),
        lambda: query_in_memory(small_plan(), codes(1)),
    ],
)
def test_an_argument_of_the_wrong_kind_is_named(call):
    with pytest.raises(InputError, match=r"expected a (Plan|Database)"):
        call()


def test_one_vector_may_come_as_a_batch_of_one():
    database = Database(small_plan(), codes(1))
    assert query_in_memory(database, codes(1))
    with pytest.raises(InputError, match=r"one vector, found an array of shape \(2, 64\)"):
        query_in_memory(database, codes(2))


def test_values_too_large_for_a_grid_are_refused_everywhere(tmp_path):
    plan = make_plan("euclidean", near=0, far=1, dim=1, rows=3)
    for call in (
        lambda: Database(plan, TIMES),
        lambda: query_in_memory(Database(plan, TIMES[:1]), TIMES[1]),
        lambda: ShiftedGrid(1, 1, 0).sample(1, SEED).h(TIMES),
        lambda: build_index(
            TIMES[1] + 256 * np.arange(9)[:, None], "euclidean", within=1, method="hash"
        ),
        lambda: build_index([[0], [5], [9]], "euclidean", within=1, method="hash").add(TIMES[1:2]),
    ):
        with pytest.raises(InputError, match="subtract the same offset"):
            call()
    save_plan(plan, tmp_path / "plan")
    np.save(tmp_path / "times.npy", TIMES)
    result = run("dsh_psi_server", "serve", "times.npy", "--plan", "plan", cwd=tmp_path)
    assert (result.returncode, "times.npy row 1: a value is beyond" in result.stderr) == (2, True)


def test_an_index_scans_values_too_large_for_a_grid():
    rows = 1.7e18 + 256 * np.arange(50_000.0)[:, None]
    index = build_index(rows, "euclidean", within=300)
    assert (index.method, sorted(index.search(rows[7:8]).rows)) == ("scan", [6, 7, 8])
    assert build_index(rows - rows[0], "euclidean", within=300).method == "hash"


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
def test_saving_over_a_private_file_keeps_it_private(tmp_path):
    (tmp_path / "plan").touch(0o600)
    save_plan(small_plan(), tmp_path / "plan")
    assert (tmp_path / "plan").stat().st_mode & 0o777 == 0o600


def test_a_value_too_large_for_a_grid_is_named_by_its_line(tmp_path):
    save_plan(make_plan("euclidean", near=0, far=1, dim=1), tmp_path / "plan")
    (tmp_path / "times.csv").write_text("id,x\na,0.5\nb,1.7e18\n")
    words = "query times.csv --plan plan --server 127.0.0.1:0"
    result = run("dsh_psi_client", *words.split(), cwd=tmp_path)
    assert (result.returncode, "times.csv line 3: a value is beyond" in result.stderr) == (2, True)
