"""Links a whole list: `job` runs it, from a checked `query_list` to a file of `pairs`."""
