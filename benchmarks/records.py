"""Person records linked a second, from CSV files through the real commands.

    python benchmarks/records.py

The people are made up. Half of the queries are members, in capitals and with a typo.
"""

import csv
import json
import os
import random
import string
import subprocess
import tempfile
import time
from pathlib import Path

from dsh_psi import load_plan
from dsh_psi.psi.threads import cores
from harness import CLIENT, SERVER, hardware, measured, report, serving

ROWS, ASKED = 2000, 200
FIELDS = {"given": "name", "family": "name", "born": "date", "street": "text", "postcode": "code"}


def person(rng: random.Random) -> list[str]:
    given, family, street = ("".join(rng.choices(string.ascii_lowercase, k=7)) for _ in range(3))
    born = f"{rng.randint(1930, 2010)}-{rng.randint(1, 12):02}-{rng.randint(1, 28):02}"
    return [
        given,
        family,
        born,
        f"{rng.randint(1, 99)} {street} road",
        str(rng.randint(1000, 9999)),
    ]


def write(path: Path, people: list[list[str]]) -> None:
    with path.open("w", newline="") as file:
        lines = ([f"p{number}", *values] for number, values in enumerate(people))
        csv.writer(file).writerows([["id", *FIELDS], *lines])


def main() -> None:
    rng = random.Random(0)
    members = [person(rng) for _ in range(ROWS)]
    asked = [[given.upper(), family[1:], *rest] for given, family, *rest in members[: ASKED // 2]]
    fields = ",".join(f"{name}:{kind}" for name, kind in FIELDS.items())
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write(folder / "members.csv", members)
        write(folder / "asked.csv", asked + [person(rng) for _ in asked])
        asked_for = f"--metric record --fields {fields} --reveal rows --data members.csv"
        measured([CLIENT, *f"plan {asked_for} --background members.csv -o plan".split()], folder)
        plan = load_plan(folder / "plan")
        measured(
            [SERVER, *["seal", "members.csv", "--plan", "plan", "--labels", "id", "-o", "set"]],
            folder,
        )
        with serving(["set"], folder) as (address, server):
            words = [
                CLIENT,
                "query",
                "asked.csv",
                "--server",
                address,
                "--cache",
                "cache",
                "--json",
            ]
            before, started = os.times(), time.perf_counter()
            idle = sum(server.cpu_times()[:2])
            lines = subprocess.run(words, cwd=folder, capture_output=True, check=True).stdout
            wall = time.perf_counter() - started
            cpu = sum(os.times()[2:4]) - sum(before[2:4]) + sum(server.cpu_times()[:2]) - idle
    best = [
        [match["labels"] for match in json.loads(line)["rows"][:1]] for line in lines.splitlines()
    ]
    right = sum(found == [[f"p{row}"]] * (row < len(asked)) for row, found in enumerate(best))
    busy = cpu / wall / cores()
    print(
        f"{hardware('grpcio')}\n\n{ROWS:,} records: {plan.probes} probes and {plan.decoys} decoys. "
        f"{ASKED / wall:.1f} records linked a second with start-up, {right} of {ASKED} rightly."
    )
    report([(f"a file of records keeps the cores {busy:.0%} ≥ 85% busy", busy >= 0.85)])


if __name__ == "__main__":
    main()
