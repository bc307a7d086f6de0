"""Records of named fields, such as people, as sets that are compared by Jaccard similarity.

A `Recipe` lists the fields. Plans and indexes hold theirs, so that whoever uses one encodes alike.
Version 1 of the recipe is frozen: folding.py, features.py, encoding.py and what cells.py takes
for empty. What comes before the recipe is free to improve, and knows nothing of it: finding columns
and paths, reading dates and emptying placeholders. So are the default weights and thresholds.
"""
