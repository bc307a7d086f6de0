"""People, linked by match keys: the client probes a whole menu, and each row stores a few keys.

A *view* is a field, whole or in a part that may survive a typo. A *key* joins up to four views. A
row may store a key only if its own values there are rare enough among the server's rows: their
*evidence* must reach the *bar*. Two hits on one row are a match.

Version 1 of the recipe is frozen: folding.py, names.py, nicknames_1.txt, views.py, variants.py and
keys.py. They decide the tokens, on which two parties must agree.
docs/specs/person-recipe.md spells them out.
"""
