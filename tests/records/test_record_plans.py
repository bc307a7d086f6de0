import functools
import json

import numpy as np
import pandas as pd
import pytest

from dsh_psi import (
    InputError,
    PlanError,
    Records,
    SealedSet,
    audit_plan,
    evaluate_plan,
    load_plan,
    make_plan,
    query_in_memory,
    save_plan,
    seal_set,
)
from dsh_psi.plan.file import parse_plan
from invented_people import FIELDS, Population
from support import DATA, SEED, run

PEOPLE = Population(0).people(200)
FROZEN = {
    "rows": "925d23a5a9204d5a2d9fd2e986784463f9d45562644a27930181d4c9a354b662",
    "verdict": "00bef65cff544623ba9e862cf67a130a1ad66bb59dc818c22518826a7b15253d",
}


@functools.cache
def default_plan(reveal="rows", rows=200):
    return make_plan(
        "record", fields=FIELDS, rows=rows, background=PEOPLE, reveal=reveal, seed=SEED
    )


@pytest.mark.parametrize("reveal", ["rows", "auto"])
def test_by_default_a_mover_is_found_and_a_housemate_is_not(reveal):
    world = Population(0)
    world.rng.seed(1)
    some = PEOPLE[:100]
    kinds = world.moved, world.mistyped, world.housemate, lambda _: world.person()
    queries = [change(person) for change in kinds for person in some]
    result = evaluate_plan(default_plan(reveal), pd.DataFrame(PEOPLE), queries)
    movers, mistyped, housemates, strangers = result.matches.reshape(4, -1).sum(axis=1)
    assert min(movers, mistyped) >= 98
    assert housemates <= 5
    assert strangers <= 1


def test_encoded_records_collide_as_the_plan_computes():
    plan = default_plan()
    world = Population(0)
    rows = plan.check(PEOPLE)
    movers = plan.check([world.moved(person) for person in PEOPLE])
    hashes = plan.ranked_hash.sample(400, SEED)
    collisions = (hashes.ranked(rows, 1) == hashes.ranked(movers, 1)).mean(axis=(1, 2))
    exact = plan.request.named_metric.measure(rows, movers)
    scores = (collisions - exact) / np.sqrt(exact * (1 - exact) / 400)
    assert abs(scores.mean()) < 0.5
    assert 0.8 < scores.std() < 1.2


@pytest.mark.usefixtures("seeded_secrets")
def test_a_sealed_set_names_the_person(tmp_path):
    frame = pd.DataFrame(PEOPLE[:3])
    seal_set(default_plan(rows=3), frame, tmp_path / "set", labels=["a", "b", "c"])
    year, month, day = PEOPLE[1]["born"].split("-")
    query = Records({**PEOPLE[1], "born": f"{day}/{month}/{year}"}, date_order="dmy")
    sealed = SealedSet(tmp_path / "set")
    for one in query, frame.iloc[1]:
        assert [match.labels for match in query_in_memory(sealed, one).rows] == [("b",)]
    with pytest.raises(InputError, match="the query: too little to match on"):
        query_in_memory(sealed, {"family": "King"})


def test_the_audit_confirms_the_promises():
    assert audit_plan(default_plan(), effort=0.01).passed


@pytest.mark.parametrize("reveal", FROZEN)
def test_frozen_plans_open_and_are_written_alike(reveal, tmp_path):
    path = DATA / "records" / f"plan-{reveal}.json"
    plan = load_plan(path)
    assert plan.fingerprint.hex() == FROZEN[reveal]
    assert (
        str(plan.request.recipe) == "given:name:1,family:name:1,born:date:1.6,Straße [1]:text:1.1"
    )
    save_plan(plan, tmp_path / "plan.json")
    assert (tmp_path / "plan.json").read_bytes() == path.read_bytes()


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda plan: plan.update(version=1), "cannot have version 1"),
        (lambda plan: plan.pop("tag_bits"), "tag_bits"),
        (lambda plan: plan["request"].pop("recipe"), "needs fields"),
        (lambda plan: plan["request"].update(metric="jaccard"), "but the metric is jaccard"),
        (lambda plan: plan["request"]["recipe"].update(version=2), "upgrade dsh-psi"),
        (lambda plan: plan["request"]["recipe"]["fields"][0].update(name="a\x1b["), "control"),
        (lambda plan: plan["request"]["recipe"]["fields"][0].update(weight=1.005), "two decimals"),
    ],
)
def test_an_edited_plan_is_refused(edit, message):
    document = json.loads((DATA / "records" / "plan-verdict.json").read_text())
    edit(document)
    with pytest.raises(PlanError, match=message):
        parse_plan(json.dumps(document).encode(), "plan.json")


def test_only_records_may_leave_near_out():
    with pytest.raises(InputError, match="jaccard needs near"):
        make_plan("jaccard")


def test_the_commands_plan_and_evaluate_from_a_csv(tmp_path):
    data = tmp_path / "people.csv"
    pd.DataFrame(PEOPLE[:20]).to_csv(data, index=False)
    words = "plan", "--metric", "record", "--fields", FIELDS, "--data", data, "--reveal", "rows"
    planned = run("dsh_psi_client", *words, "-o", tmp_path / "plan.json")
    assert "Someone who has moved is at about 0.6" in planned.stdout
    assert "cheaper with --background" in planned.stderr
    tried = run("dsh_psi_client", "evaluate", tmp_path / "plan.json", data, data, "--json")
    assert json.loads(tried.stdout).items() >= {"near": 20, "missed": 0}.items()

    lax = run("dsh_psi_client", *words, "--far", 0.02, "-o", tmp_path / "plan.json")
    assert "warning: a housemate or a namesake may match" in lax.stderr
