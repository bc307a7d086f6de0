"""Runs the commands as a slim container has them: from the wheel, with no extras and a bare PATH.

`make test` runs this with the Python of such an installation, so it cannot be a pytest module.
The argument `kernel` or `python` says whether the installation must have the curve kernel or not.
"""

import contextlib
import importlib.util
import json
import random
import subprocess
import sys
import tempfile
from pathlib import Path

BIN = Path(sys.executable).parent
BARE = {"PATH": str(BIN)}
EXTRAS = "psutil", "psycopg", "distributed", "pyarrow", "matplotlib", "openpyxl", "starlette"
PATIENCE = 120
# Enough for worker processes to start.
FEWEST_TOKENS = 15_000
ROWS = 1000


def run(line, status=0):
    name, *words = line.split()
    result = subprocess.run(
        [BIN / name, *words], env=BARE, capture_output=True, text=True, timeout=PATIENCE
    )
    assert result.returncode == status, result.stderr
    assert "Traceback" not in result.stderr, result.stderr
    return result


def matches(served):
    """What a server on `served` answers to queries.txt."""
    words = [BIN / "dsh-psi-server", "serve", served, "--listen", "127.0.0.1:0"]
    words += ["--metrics", "127.0.0.1:0", "--budget", "9"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(words, env=BARE, **pipes) as server:
        try:
            ready = server.stdout.readline()
            assert ready.startswith("listening on "), server.stderr.read()
            result = run(f"dsh-psi query queries.txt --server {ready.split()[-1]} --cache c --json")
            server.terminate()
            log = server.communicate(timeout=PATIENCE)[1]
        finally:
            server.kill()
    assert server.returncode == 0, log
    assert "Traceback" not in log, log
    return [json.loads(line)["match"] for line in result.stdout.splitlines()]


def main():
    assert not [name for name in EXTRAS if importlib.util.find_spec(name)]
    assert Path(importlib.util.find_spec("dsh_psi").origin).is_relative_to(sys.prefix)
    has_kernel = importlib.util.find_spec("dsh_psi.curve.compiled") is not None
    assert sys.argv[1:] in ([], ["kernel" if has_kernel else "python"])
    _, backend = run("dsh-psi --version").stdout.splitlines()
    assert ("was not built" in backend) != has_kernel, backend
    assert "`http` extra" in run("dsh-psi gateway --server 127.0.0.1:1", status=2).stderr
    randomness = random.Random(0)
    stranger, newcomer, *rows = (randomness.randbytes(32).hex() + "\n" for _ in range(2 + ROWS))
    Path("rows.txt").write_text("".join(rows))
    Path("queries.txt").write_text(rows[0] + stranger + newcomer)

    asked_for = "--metric hamming --near 4 --far 100 --epsilon 1e-9 --delta 1e-6 --reveal verdict"
    asked_for += f" --dim 256 --rows {ROWS + 1}"
    plan = json.loads(run(f"dsh-psi plan {asked_for} --json -o plan.json").stdout)
    assert plan["tables"] * ROWS >= FEWEST_TOKENS, plan

    run("dsh-psi-server prepare rows.txt --plan plan.json --queries 5 -o prepared")
    assert matches("prepared") == [True, False, False]

    sealing = run("dsh-psi-server seal rows.txt --plan plan.json -o sealed")
    assert sealing.stderr.count("install GCC or Clang") == (0 if has_kernel else 1), sealing.stderr
    Path("rows.txt").write_text("".join([*rows, newcomer]))
    run("dsh-psi-server update sealed rows.txt")
    assert matches("sealed") == [True, False, True]

    refusal = run("dsh-psi-server serve prepared --state postgresql://127.0.0.1/none", status=2)
    assert "`postgres` extra" in refusal.stderr, refusal.stderr
    print("the plain installation works")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        main()
