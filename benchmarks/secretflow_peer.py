"""secretflow's ECDH intersection on Curve25519, with both parties in this process.

    python secretflow_peer.py STRINGS

For each line of standard input it intersects two files of so many strings, and prints the CPU
seconds of both parties. It runs in an environment of its own, and so imports nothing of ours.
"""

import importlib.util
import os
import sys
import tempfile
import time
import types
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

SHARED = 5


def libraries() -> tuple[types.ModuleType, types.ModuleType]:
    """The package's two extensions, without its `__init__`, which would need JAX."""
    sys.modules["spu"] = importlib.util.module_from_spec(importlib.util.find_spec("spu"))
    return importlib.import_module("spu.libspu"), importlib.import_module("spu.libpsi")


def main() -> None:
    # Its log goes to standard output, so the results go to a copy of that.
    results = os.fdopen(os.dup(1), "w")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    core, psi = libraries()
    strings = int(sys.argv[1])
    curve = psi.EcdhParams(curve=psi.EllipticCurveType.CURVE_25519)
    protocol = psi.PsiProtocolConfig(protocol=psi.PsiProtocol.PROTOCOL_ECDH, ecdh_params=curve)

    def party(rank: int, turn: int, folder: Path) -> int:
        parties = core.link.Desc()
        parties.id = f"turn-{turn}"
        parties.recv_timeout_ms = 600_000
        for name in "receiver", "sender":
            parties.add_party(name, name)
        source = psi.InputParams(
            path=f"{folder}/{rank}.csv", selected_keys=["id"], keys_unique=True
        )
        output = psi.OutputParams(path=f"{folder}/{rank}.out", disable_alignment=True)
        config = psi.PsiExecuteConfig(protocol, source, output)
        return psi.psi_execute(config, core.link.create_mem(parties, rank)).intersection_count

    with tempfile.TemporaryDirectory() as name, ThreadPoolExecutor(2) as pool:
        folder = Path(name)
        for rank in range(2):
            numbers = range(rank * (strings - SHARED), rank * (strings - SHARED) + strings)
            (folder / f"{rank}.csv").write_text("id\n" + "".join(f"t{n:031}\n" for n in numbers))
        for turn, _ in enumerate(sys.stdin):
            started = time.process_time()
            found, _ = pool.map(party, range(2), [turn] * 2, [folder] * 2)
            if found != SHARED:
                sys.exit(f"secretflow found {found} shared strings, and not {SHARED}")
            print(time.process_time() - started, file=results, flush=True)


if __name__ == "__main__":
    main()
