"""The kernel's C, built in other ways: with sanitizers, for valgrind, for ARM, and without IFMA.

Every build has warnings as errors. A test is skipped where its tool is missing, except in CI.
"""

import os
import platform
import random
import runpy
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from curve import cases
from curve.cases import PRIME
from support import ROOT

HERE = Path(__file__).parent
BUILD = SimpleNamespace(**runpy.run_path(str(ROOT / "build_kernel.py")))
FLAGS = [*BUILD.FLAGS, *BUILD.STRICT, f"-I{BUILD.SOURCES}"]
CPU = Path("/proc/cpuinfo")
HAS_AVX2 = platform.machine() == "x86_64" and CPU.exists() and " avx2" in CPU.read_text()
BACKENDS = ["ifma", *["avx2"] * HAS_AVX2, "portable"]


def require(*tools):
    if missing := [tool for tool in tools if not shutil.which(tool)]:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{missing[0]} is not installed")


def native_compiler(*flags):
    compiler = BUILD.find_compiler()
    try:
        BUILD.run([*compiler, "--version"])
    except BUILD.BuildError as error:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(str(error))
    return [*compiler, *FLAGS, *flags]


def build_driver(compiler, folder):
    objects = BUILD.compile_kernel(compiler, folder)
    BUILD.run([*compiler, HERE / "driver.c", *objects, "-o", folder / "driver"])
    return folder / "driver", objects


def drive(command, backend, answered):
    script = b""
    for (name, *inputs), expected in answered:
        shapes = "".join("{} {}\n".format(*each.shape) for each in (expected, *inputs))
        script += f"{backend} {name} {1 + len(inputs)}\n{shapes}".encode()
        script += b"".join(each.tobytes() for each in inputs)
    return subprocess.run(command, input=script, capture_output=True, timeout=300)


def check_against_the_oracle(command, backend, answered):
    result = drive(command, backend, answered)
    assert (result.returncode, result.stderr.decode()) == (0, ""), backend
    start = 0
    for (name, *_), expected in answered:
        found = result.stdout[start : start + expected.size]
        assert found == expected.tobytes(), (backend, name, len(expected))
        start += expected.size


def test_every_back_end_is_right_and_keeps_to_its_weights_under_the_sanitizers(tmp_path):
    sanitizers = "-fsanitize=address,undefined", "-fno-sanitize-recover=all"
    compiler = native_compiler("-O1", *sanitizers, "-DEMULATE_IFMA", "-DPLAIN_C", "-DCHECK_WEIGHTS")
    driver, objects = build_driver(compiler, tmp_path)
    for backend in BACKENDS:
        check_against_the_oracle([driver], backend, cases.answered((0, 1, 7, 17, cases.LONG)))

    BUILD.link_extension(compiler, objects, tmp_path / "compiled.so")
    runtime = BUILD.run([*compiler, "-print-file-name=libasan.so"]).strip()
    environment = os.environ | {"LD_PRELOAD": runtime, "ASAN_OPTIONS": "detect_leaks=0"}
    command = [sys.executable, HERE / "binding_misuse.py", tmp_path / "compiled.so"]
    subprocess.run(command, env=environment, check=True, timeout=60)


def test_no_branch_or_address_depends_on_any_input(tmp_path):
    """The flags are those of an installation. valgrind lacks IFMA, and so runs its emulation."""
    require("valgrind")
    driver, _ = build_driver(native_compiler("-DEMULATE_IFMA", "-DMARK_SECRETS"), tmp_path)
    command = ["valgrind", "--quiet", "--error-exitcode=9", driver]
    answered = [(request, cases.ORACLE.compute(*request)) for request in cases.random_requests(9)]
    for backend in BACKENDS:
        check_against_the_oracle(command, backend, answered)

    secret = np.ones((1, 1), np.uint8)
    leaked = drive(command, "portable", [(("leak", secret), secret)])
    assert leaked.returncode == 9
    assert b"depends on uninitialised" in leaked.stderr

    check_against_the_oracle([driver], "ifma", cases.answered(tuple(cases.LENGTHS)))


def test_the_build_for_arm_is_right(tmp_path):
    require("aarch64-linux-gnu-gcc", "qemu-aarch64")
    driver, _ = build_driver(["aarch64-linux-gnu-gcc", *FLAGS, "-static"], tmp_path)
    check_against_the_oracle(["qemu-aarch64", driver], "portable", cases.answered((*range(6), 67)))


def test_the_build_of_an_installation_has_no_warnings_with_the_real_instructions(tmp_path):
    if platform.machine() != "x86_64":
        pytest.skip("only x86 has IFMA")
    compiler = native_compiler(*BUILD.X86_FLAGS["ifma.c"])
    BUILD.run([*compiler, "-S", BUILD.SOURCES / "ifma.c", "-o", tmp_path / "ifma.s"])
    assert "vpmadd52huq" in (tmp_path / "ifma.s").read_text()


@pytest.mark.parametrize("backend", BACKENDS)
def test_limbs_at_their_bounds_give_right_results_within_the_bounds(tmp_path, backend):
    flags = ["-mavx2"] if backend == "avx2" else ["-DEMULATE_IFMA", "-Wno-psabi"]
    # -flto leaves out the operations, which this program does not call.
    compiler = native_compiler(*flags, f'-DSOURCE="{backend}.c"', "-flto", "-O1")
    BUILD.run([*compiler, HERE / "limbs.c", "-o", tmp_path / "limbs"])

    widths = [51] * 5 if backend == "ifma" else [26, 25] * 5
    offsets = np.cumsum([0, *widths[:-1]]).tolist()

    def bounds(weight):
        if backend == "ifma":
            return [2**51 + 2**18 - 1] * 5
        return [weight * (2**width + 2 ** (width - 7)) for width in widths]

    def value(limbs):
        return sum(limb << offset for limb, offset in zip(limbs, offsets, strict=True))

    def limbs_of(number):
        return [
            number >> offset & 2**width - 1 for offset, width in zip(offsets, widths, strict=True)
        ]

    choose = random.Random(0).choice
    trials = [[bounds(8), bounds(3), bounds(1)], [bounds(8), limbs_of(0), bounds(1)]]
    trials += [[limbs_of(PRIME + step)] * 3 for step in (-1, 0, 1, 18)]
    trials += [
        [[choose([0, most, most, most - 1]) for most in bounds(weight)] for weight in (8, 3, 1)]
        for _ in range(500)
    ]
    script = " ".join(str(limb) for trial in trials for element in trial for limb in element)
    printed = subprocess.run(
        [tmp_path / "limbs"], input=script, capture_output=True, text=True, check=True
    )
    lines = iter(printed.stdout.splitlines())
    for heavy, middle, light in (map(value, trial) for trial in trials):
        results = heavy * middle, middle**2, heavy * 2**20, heavy, middle - light
        for expected, weight in zip(results, (1, 1, 1, 1, 5), strict=True):
            found = list(map(int, next(lines).split()))
            limbs, words = found[:-4], found[-4:]
            assert all(limb <= most for limb, most in zip(limbs, bounds(weight), strict=True))
            assert sum(word << 64 * at for at, word in enumerate(words)) == expected % PRIME
