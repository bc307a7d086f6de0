"""Compiles the curve kernel, the optional extension `dsh_psi.curve.compiled`.

`python build_kernel.py` builds it in place, with warnings as errors. An installation runs the hook
below, and goes on without the kernel if it cannot be built. The variable CC names the compiler,
which must be GCC or Clang.
"""

import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent
SOURCES = ROOT / "dsh_psi" / "curve" / "c"
EXTENSION = "dsh_psi/curve/compiled.abi3.so"

FLAGS = ["-std=gnu11", "-O2", "-fPIC", "-fvisibility=hidden"]
if sys.platform == "linux":
    # The kernel's frames are large enough to step over the guard page of a small stack.
    FLAGS.append("-fstack-clash-protection")
STRICT = ["-Wall", "-Wextra", "-Wshadow", "-Werror"]
# Only these files may use the instructions that some x86 processors lack.
X86_FLAGS = {"avx2.c": ["-mavx2"], "ifma.c": ["-mavx512f", "-mavx512ifma"]}


class BuildError(Exception):
    """The compiler is missing, or it failed."""


def find_compiler() -> list[str]:
    """The one that CC names, or else the one that built Python, or else `cc`."""
    if named := os.environ.get("CC"):
        return shlex.split(named)
    pythons = shlex.split(sysconfig.get_config_var("CC") or "cc")
    return pythons if shutil.which(pythons[0]) else ["cc"]


def run(command: Sequence[str | Path]) -> str:
    """Runs a compiler, and returns what it printed."""
    try:
        result = subprocess.run(command, capture_output=True, text=True, errors="replace")
    except OSError as error:
        raise BuildError(f"{command[0]} cannot be run: {error.strerror}") from None
    if result.returncode:
        raise BuildError(f"{command[0]} failed\n{result.stderr}".strip())
    return result.stdout


def compile_kernel(compiler: Sequence[str], folder: Path) -> list[Path]:
    """The object files of every back end for the compiler's kind of processor, made in `folder`."""
    macros = run([*compiler, "-dM", "-E", "-x", "c", os.devnull])
    files = (X86_FLAGS if "__x86_64__" in macros else {}) | {"portable.c": [], "kernel.c": []}
    if "EMULATE_IFMA" in macros:
        # Without the instructions, GCC notes that wide vectors are passed in memory.
        files["ifma.c"] = ["-Wno-psabi"]
    objects = [(folder / name).with_suffix(".o") for name in files]
    commands = [
        [*compiler, *flags, "-c", SOURCES / name, "-o", output]
        for (name, flags), output in zip(files.items(), objects, strict=True)
    ]
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        list(pool.map(run, commands))
    return objects


def link_extension(compiler: Sequence[str], objects: Sequence[Path], target: Path) -> None:
    """Adds the binding. A process that has an older `target` loaded keeps that one."""
    binding = [f"-I{sysconfig.get_path('include')}", SOURCES / "module.c"]
    late_symbols = ["-undefined", "dynamic_lookup"] if sys.platform == "darwin" else []
    run([*compiler, "-shared", *late_symbols, *binding, *objects, "-o", target])


def build_extension(target: Path, extra_flags: Sequence[str] = ()) -> None:
    """Builds the whole extension at `target`."""
    compiler = [*find_compiler(), *FLAGS, *extra_flags]
    with tempfile.TemporaryDirectory() as folder:
        link_extension(compiler, compile_kernel(compiler, Path(folder)), target)


def get_build_hook() -> type:
    """Hatchling calls this. It is installed only while a wheel is built."""
    from hatchling.builders.hooks.plugin.interface import BuildHookInterface

    class KernelHook(BuildHookInterface):
        def initialize(self, version: str, build_data: dict[str, Any]) -> None:
            self._folder = tempfile.TemporaryDirectory()
            in_place = version == "editable"
            target = ROOT / EXTENSION if in_place else Path(self._folder.name, "compiled.so")
            try:
                build_extension(target)
            except BuildError as error:
                self.app.display_warning(f"dsh-psi goes without its curve kernel: {error}")
                return
            if not in_place:
                platform = sysconfig.get_platform().replace("-", "_").replace(".", "_")
                build_data["force_include"][str(target)] = EXTENSION
                build_data.update(pure_python=False, tag=f"cp311-abi3-{platform}")

        def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
            self._folder.cleanup()

    return KernelHook


if __name__ == "__main__":
    try:
        build_extension(ROOT / EXTENSION, STRICT)
    except BuildError as error:
        sys.exit(f"the curve kernel was not built: {error}")
