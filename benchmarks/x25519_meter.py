"""Times libsodium's X25519 ten times a second, until standard input ends. Prints the mean."""

import select
import sys
import time

from nacl.bindings import crypto_scalarmult

CALLS = 40
SCALAR, POINT = bytes(range(32)), (9).to_bytes(32, "little")


def main() -> None:
    samples = []
    print("ready", flush=True)
    while not samples or not select.select([sys.stdin], [], [], 0.1)[0]:
        # The first call after a sleep meets a cold cache.
        crypto_scalarmult(SCALAR, POINT)
        started = time.process_time()
        for _ in range(CALLS):
            crypto_scalarmult(SCALAR, POINT)
        samples.append((time.process_time() - started) / CALLS)
    print(sum(samples) / len(samples))


if __name__ == "__main__":
    main()
