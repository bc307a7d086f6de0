"""The paper's protocol beside a planned one, for the same question, with the cost of each."""

import itertools
import secrets

import numpy as np
from scipy.stats import binom

from dsh_psi import Database, make_plan, paper_pairs, paper_protocol, query_in_memory
from dsh_psi.families import BitSampling, Power

DIM, NEAR, FAR, EPSILON, DELTA = 256, 8, 100, 0.01, 0.001

# The paper asks for a step-function family and gives none, so take the usual one: bit sampling,
# raised to the least power that keeps false matches within δ.
for power in itertools.count(1):
    family = Power(BitSampling(DIM), power)
    pairs = paper_pairs(family.cpf(NEAR / DIM), EPSILON)
    if pairs * family.cpf(FAR / DIM) <= DELTA:
        break
equal, near = (binom.pmf(range(pairs + 1), pairs, family.cpf(bits / DIM)) for bits in (0, NEAR))
paper_leak = np.abs(equal - near).sum() / 2

plan = make_plan("hamming", near=NEAR, far=FAR, dim=DIM, epsilon=EPSILON, delta=DELTA)
print("          server tokens  client tokens  leak")
print(f"paper's   {pairs:13}  {pairs:13}  {paper_leak:.3f}")
print(f"planned   {plan.tables:13}  {plan.tokens:13}  {plan.promises.leak:.3f}")

row = np.random.default_rng().integers(0, 2, DIM)
database, seed = Database(plan, [row]), secrets.token_bytes(32)
for bits in 0, NEAR, FAR:
    vector = row ^ (np.arange(DIM) < bits)
    theirs = paper_protocol(family, row, vector, pairs=pairs, seed=seed)
    print(f"{bits:3} bits apart: paper's {theirs}, planned {query_in_memory(database, vector)}")
