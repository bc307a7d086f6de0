"""The defaults that a command's option and a Python argument share."""

# The client's.
TIMEOUT_SECONDS = 300.0
MAX_TOKENS = 100_000
# Enough for a million people, or a million image hashes.
MAX_SET_BYTES = 2 << 30

# The server's.
BUDGET_BEYOND_LOOPBACK = 1000
MAX_STREAMS = 64
MAX_CONNECTIONS = 128
DOWNLOADS_PER_HOUR = 60
IDLE_SECONDS = 30.0
