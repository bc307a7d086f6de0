"""Who gets a token that several rows share, under a `rows` plan.

A token leads to one group only, so it goes to the first row that has it, and the others lose that
table. Near-duplicates would lose most of their tables and never be found. Such a row therefore
joins the group that took them, where its hits count again.
"""

from collections import Counter

import numpy as np

from dsh_psi.rows import Ints

# A row joins a group to which it loses more than this share of its tables.
MERGING_SHARE = 0.15


def merge_rows(losers: Ints, winners: Ints, groups: Ints, tables: int) -> tuple[Ints, Ints]:
    """Merges rows in `groups`, and gives the rows that still lose tables, with how many each.

    `losers` and `winners` hold a row number for each lost token, and a winner precedes its loser.
    They are all the losses of a range of rows, and earlier ranges must have been passed before.
    `groups` starts as 0, 1, 2, … and names each row's group by the group's first row.
    """
    order = np.argsort(losers, kind="stable")
    losers = losers[order]
    winners = winners[order]
    rows, starts, losses = np.unique(losers, return_index=True, return_counts=True)
    limit = MERGING_SHARE * tables
    # In the order of the rows, so that every winner is already in its final group.
    for at in np.flatnonzero(losses > limit):
        takers = groups[winners[starts[at] : starts[at] + losses[at]]]
        # Sorted, so that a tie goes to the earlier group in whatever order the losses came.
        group, taken = Counter(sorted(takers.tolist())).most_common(1)[0]
        if taken > limit:
            groups[rows[at]] = group
    return np.unique(losers[groups[losers] != groups[winners]], return_counts=True)
