"""Whole commands, from the start of the process to its end, beside Python's own start."""

import statistics
import sys
import tempfile
from pathlib import Path

import numpy as np

from harness import CLIENT, SERVER, hardware, measured, report, serving

RUNS = 9
PLAN = "plan --metric cosine --near 0.95 --far 0.3 --dim 384 -o plan.json"


def main() -> None:
    print(f"{hardware('grpcio')}. Medians of {RUNS} runs.\n")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        np.save(folder / "row.npy", np.random.default_rng(0).standard_normal(384))
        measured([CLIENT, *PLAN.split()], folder)
        with serving(["row.npy", "--plan", "plan.json"], folder) as (address, _):
            query = [CLIENT, "query", "row.npy", "--server", address, "--plan", "plan.json"]
            # Each with the seconds that it should stay under.
            commands = {
                "python -c 'import numpy, grpc'": ([sys.executable, "-c", "import numpy, grpc"], 0),
                "dsh-psi --help": ([CLIENT, "--help"], 0.3),
                "dsh-psi-server --help": ([SERVER, "--help"], 0.3),
                "dsh-psi query": (query, 1),
                "dsh-psi plan": ([CLIENT, *PLAN.replace("plan.json", "again.json").split()], 5),
            }
            rounds = [
                [measured(words, folder).wall for words, _ in commands.values()]
                for _ in range(RUNS)
            ]
    medians = [statistics.median(runs) for runs in zip(*rounds, strict=True)]
    print("| cosine 0.95/0.3 in 384 dimensions | seconds | times the first |\n|---|---|---|")
    checks = []
    for (label, (_, limit)), seconds in zip(commands.items(), medians, strict=True):
        print(f"| `{label}` | {seconds:.2f} | {seconds / medians[0]:.1f} |")
        if limit:
            checks.append((f"`{label}` in {seconds:.2f} s < {limit} s", seconds < limit))
    report(checks)


if __name__ == "__main__":
    main()
