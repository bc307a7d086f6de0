"""A list of people with the keys and groups that sealing would give them, but in the clear."""

import numpy as np

from dsh_psi.people.choosing.evidence import Census
from dsh_psi.people.choosing.register import Register
from dsh_psi.people.keys import digests_of, probes_of
from dsh_psi.people.views import People
from dsh_psi.plan.groups.clear_set import Matches
from dsh_psi.plan.groups.sharing import Claims, Rule, number_shared, settle
from dsh_psi.plan.people import PersonPlan
from dsh_psi.rows import FoldedRecords

_QUERIES_AT_ONCE = 1 << 13


class ClearPeople:
    """The server's `rows` under a `plan`, as in a set with labels. It serves as a `ClearSet`."""

    def __init__(self, plan: PersonPlan, rows: FoldedRecords) -> None:
        self._plan = plan
        census = Census(People.gathered(plan.menu.kinds, [rows]))
        register = Register(plan.menu, census, plan.request.delta)
        stored = register.stored_keys(np.arange(len(rows)), with_sure=True)
        batches = [(groups, digests_of(keys, words)) for groups, keys, words in stored.batches()]
        groups, tokens = map(np.concatenate, zip(*batches, strict=True))
        order = tokens.argsort()
        self._tokens = tokens[order]
        self._groups = groups[order]

        repeats = np.zeros(len(tokens), bool)
        repeats[1:] = self._tokens[1:] == self._tokens[:-1]
        is_shared, numbers, shared = number_shared(repeats)
        held = stored.held
        claims = Claims(0, len(held), self._groups[is_shared], numbers)
        self.sharing = settle(plan, Rule.LISTING, shared, lambda: [claims], held)
        self._groups[is_shared] = self.sharing.of_shared[numbers]

    def matches(self, queries: FoldedRecords) -> Matches:
        groups = len(self.sharing.kept)
        hits = [np.zeros(0, np.int64)]
        for start in range(0, len(queries) if len(self._tokens) else 0, _QUERIES_AT_ONCE):
            probes = probes_of(self._plan.menu, queries.cells[start : start + _QUERIES_AT_ONCE])
            places = np.searchsorted(self._tokens, probes.digests).clip(max=len(self._tokens) - 1)
            is_hit = self._tokens[places] == probes.digests
            hits.append(((start + probes.queries) * groups + self._groups[places])[is_hit])
        pairs, counts = np.unique(np.concatenate(hits), return_counts=True)
        is_match = counts >= self._plan.threshold
        return Matches.ranked(pairs[is_match], counts[is_match], groups)
