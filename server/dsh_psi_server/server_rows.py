"""Reads the server's vector file for a plan."""

from collections.abc import Iterator

from dsh_psi.errors import InputError, RowError
from dsh_psi.formats.read_options import ReadOptions
from dsh_psi.formats.vectors import stream_vectors
from dsh_psi.planning.plan import Plan
from dsh_psi.protocol.shards import too_many_rows
from dsh_psi.rows import Rows


def server_batches(path: str, plan: Plan, options: ReadOptions) -> Iterator[Rows]:
    request, seen = plan.request, 0
    for batch in stream_vectors(path, request.metric, dim=request.dim, options=options):
        try:
            plan.ranked_hash.require_in_reach(batch.rows)
        except RowError as error:
            raise InputError(f"{path} row {seen + error.row}: {error.cause}") from None
        if (seen := seen + len(batch)) > request.rows:
            raise InputError(f"{path}: {too_many_rows(plan)}")
        yield batch.rows
