"""Starts `dsh-psi-server`."""

import signal
import sys


def main() -> None:
    # Before any slow import, or a reload would kill a server that is starting. It has yet to read
    # its files, so it misses nothing.
    if sys.argv[1:2] == ["serve"] and hasattr(signal, "SIGHUP"):
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
    from dsh_psi_server import cli

    cli.main()


if __name__ == "__main__":
    main()
