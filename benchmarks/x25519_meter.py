"""Times a few X25519 calls ten times a second, until standard input ends. Prints their mean."""

import select
import sys
import time

from dsh_psi.psi.scalars import BASE_X, Key

CALLS = 40


def main() -> None:
    key, samples = Key.fresh(), []
    print("ready", flush=True)
    while not samples or not select.select([sys.stdin], [], [], 0.1)[0]:
        # The first call after a sleep meets a cold cache.
        key.times(BASE_X)
        started = time.process_time()
        for _ in range(CALLS):
            key.times(BASE_X)
        samples.append((time.process_time() - started) / CALLS)
    print(sum(samples) / len(samples))


if __name__ == "__main__":
    main()
