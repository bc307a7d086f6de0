"""The paper's protocol to the letter, for any family, with both parties in one process."""

import math

import numpy as np

from dsh_psi.checks import whole
from dsh_psi.curve.operations import ByteRows, rows_of
from dsh_psi.errors import InputError
from dsh_psi.families import Family
from dsh_psi.families.seeds import derive
from dsh_psi.plan.answer import Answer
from dsh_psi.plan.plan import MOST_TOKENS
from dsh_psi.psi.intersection import Blinder, Evaluator, token_points
from dsh_psi.psi.scalars import Key, split_points
from dsh_psi.rows import Ints


def paper_protocol(
    family: Family, server_vector: object, client_vector: object, *, pairs: int, seed: bytes
) -> Answer:
    """Intersect {(i, hᵢ(x))} with {(i, gᵢ(y))} privately: yes unless the intersection is empty.

    x is `server_vector` and y is `client_vector`. The hashes are drawn from `family` by `seed`.
    The `pairs` pairs are independent, so the count is Binomial(pairs, cpf), and it tells the
    client as much of the distance as the family's curve does. Nothing is spoiled or masked.
    """
    pairs = whole("pairs", pairs, 1, MOST_TOKENS)
    sample, context = family.sample(pairs, seed), derive(seed, "paper protocol")
    key, blinder = Key.fresh(), Blinder(context)
    published = key.times_all(token_points(_indexed(sample.h([server_vector])), context))
    evaluator = Evaluator(key)
    evaluator.absorb(blinder.blind(_indexed(sample.g([client_vector]))), np.ones(pairs, bool))
    returned = blinder.unblind(evaluator.shuffled())
    count = len(set(split_points(published.tobytes())) & set(split_points(returned.tobytes())))
    return Answer(count > 0, count)


def paper_pairs(collision_probability: float, epsilon: float = 0.01) -> int:
    """Return the fewest pairs that miss with a chance of at most `epsilon`.

    That is the paper's O(t log 1/ε), where each pair has the `collision_probability` 1/t.
    """
    if not (0 < collision_probability <= 1 and 0 < epsilon < 1):
        raise InputError("the collision probability must be in (0, 1] and epsilon in (0, 1)")
    if collision_probability == 1:
        return 1
    return math.ceil(math.log(epsilon) / math.log1p(-collision_probability))


def _indexed(values: Ints) -> ByteRows:
    tokens = np.empty(values.shape[1], [("number", ">u4"), ("value", ">i8")])
    tokens["number"] = np.arange(len(tokens))
    tokens["value"] = values[0]
    return rows_of(tokens.tobytes(), tokens.itemsize)
