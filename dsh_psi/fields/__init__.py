"""From named fields, as users have them, to folded text. Records and people both start from that.

folding.py and what cells.py takes for empty are frozen with version 1 of both recipes. The rest is
free to improve: finding columns and paths, reading dates and emptying placeholders.
"""
