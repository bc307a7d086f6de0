"""OpenMined PSI in cardinality mode, timed for benchmarks/openmined.py in its own environment.

Each line of input is `prepare` or `query`, and each line of output is wall and CPU seconds.
"""

import sys
import time

import private_set_intersection.python as psi

SHARED = 5


def main() -> None:
    server_tokens, client_tokens, false_positives = map(float, sys.argv[1:])
    held = [f"token {number:026}" for number in range(int(server_tokens))]
    asked = held[:SHARED] + [f"probe {number:026}" for number in range(int(client_tokens) - SHARED)]
    server = psi.server.CreateWithNewKey(False)
    for line in sys.stdin:
        wall, cpu = time.perf_counter(), time.process_time()
        if line.strip() == "prepare":
            setup = server.CreateSetupMessage(
                false_positives, len(asked), held, psi.DataStructure.GCS
            )
        else:
            client = psi.client.CreateWithNewKey(False)
            response = server.ProcessRequest(client.CreateRequest(asked))
            if client.GetIntersectionSize(setup, response) < SHARED:
                sys.exit("OpenMined PSI missed a shared token")
        print(time.perf_counter() - wall, time.process_time() - cpu, flush=True)


if __name__ == "__main__":
    main()
