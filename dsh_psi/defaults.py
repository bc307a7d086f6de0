"""Defaults that the library and the commands share. It imports nothing, so `--help` stays quick."""

DEFAULT_EPSILON = 0.01
DEFAULT_DELTA = 0.001
# A stranger's match is marked as only possible, and a smaller chance of it loses many people.
DEFAULT_PERSON_DELTA = 0.01
DEFAULT_LEAK = 0.05
DEFAULT_MAX_TOKENS = 20_000

DEFAULT_LABEL_BYTES = 40
DEFAULT_MAX_MATCHES = 8
