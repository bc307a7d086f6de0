"""Records of named fields, such as people, as sets that are compared by Jaccard similarity.

A `Recipe` lists the fields. Plans and indexes hold theirs, so that whoever uses one encodes alike.
Version 1 of the recipe is frozen: features.py and encoding.py, which start from the folded text of
`dsh_psi.fields`. The default weights and thresholds are free to improve.
"""
