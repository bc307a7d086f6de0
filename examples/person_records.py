"""Do we both know this person? Records as sets of letter pairs, compared by Jaccard similarity."""

import random
import string

from dsh_psi import Database, make_plan, query_in_memory

rng = random.Random(0)


def record():
    """Random text in the shape of a name, a street, a town and a date of birth."""
    words = ["".join(rng.choices(string.ascii_lowercase, k=size)) for size in (6, 9, 12, 8)]
    return [*words, "".join(rng.choices(string.digits, k=8))]


def letter_pairs(fields):
    return {field[at : at + 2] for field in fields for at in range(len(field) - 1)}


records = [record() for _ in range(200)]
sets = [letter_pairs(fields) for fields in records]
mistyped = [records[3][0].replace(records[3][0][2], "x", 1), *records[3][1:]]

plan = make_plan("jaccard", near=0.8, far=0.4, rows=len(sets), background=sets)
database = Database(plan, sets)
print("same record with a typo:", query_in_memory(database, letter_pairs(mistyped)).match)
print("another record:", query_in_memory(database, letter_pairs(record())).match)
