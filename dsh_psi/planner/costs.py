"""What a plan costs: the planner's objective, and the rough times that users are shown."""

from dataclasses import dataclass

from dsh_psi.defaults import DEFAULT_LABEL_BYTES
from dsh_psi.metrics import FittedHash
from dsh_psi.plan.plan import Plan
from dsh_psi.plan.request import Request
from dsh_psi.psi.labels import LabelLayout

# One X25519 call, which is nearly all of the work.
_MULTIPLICATION_SECONDS = 40e-6
MULTIPLICATIONS_TO_SEAL = 2.7
# Against a sealed set, over both sides.
_MULTIPLICATIONS_FOR_PROBE = 12
_MULTIPLICATIONS_FOR_DECOY = 7
_PROBE_BYTES = 160
_DECOY_BYTES = 96

# A row's record, when a set is sealed with labels of the usual length.
LABEL_BYTES = LabelLayout(1, DEFAULT_LABEL_BYTES).record_bytes

# The client draws and applies so many hash parameters in the time that one token takes. A token
# takes about four times as long against a sealed set.
_PARAMETERS_PER_TOKEN = 25_000
_PARAMETERS_PER_SEALED_TOKEN = 100_000
# Hashing a row for one table should stay a small part of sealing its token, since it is also all
# the work of an evaluation. Time beyond this counts three times.
_SMALL_HASHING_SECONDS = 8e-6
_TOKEN_SECONDS = 96e-6
_USUAL_SET_SIZE = 100


@dataclass(frozen=True)
class SealedCosts:
    """Rough figures for a plan on a full sealed set without labels, on one core."""

    query_seconds: float
    query_bytes: int
    download_bytes: int
    sealing_seconds: float


def sealed_costs(plan: Plan) -> SealedCosts:
    for_query = plan.probes * _MULTIPLICATIONS_FOR_PROBE + plan.decoys * _MULTIPLICATIONS_FOR_DECOY
    for_token = MULTIPLICATIONS_TO_SEAL * _MULTIPLICATION_SECONDS
    for_token += hashing_seconds(plan)
    return SealedCosts(
        query_seconds=for_query * _MULTIPLICATION_SECONDS,
        query_bytes=plan.probes * _PROBE_BYTES + plan.decoys * _DECOY_BYTES,
        download_bytes=plan.sealed_layout.total_bytes,
        sealing_seconds=plan.sealed_layout.tokens * for_token,
    )


def plan_cost(plan: Plan) -> float:
    """What the planner minimises, in the client's tokens."""
    price = table_price(plan.request, plan.ranked_hash, plan.hashes, sealed=plan.mode.counts_by_row)
    return plan.tokens + plan.tables * price


def table_price(request: Request, ranked_hash: FittedHash, hashes: int, *, sealed: bool) -> float:
    """What a table costs besides its probes, in the client's tokens.

    The server's work is rows × tables: for each query under a fresh key, and only once for a
    stored set. The larger the database the likelier it is stored, hence the root.
    """
    server = request.rows ** (1 / 3) / 3
    parameters = hashes * ranked_hash.parameters
    if not sealed:
        return float(server + parameters / _PARAMETERS_PER_TOKEN)
    hashing = _hashing_seconds(request, ranked_hash, hashes)
    hashing += 2 * max(0, hashing - _SMALL_HASHING_SECONDS)
    server *= 1 + hashing / _TOKEN_SECONDS
    return float(server + parameters / _PARAMETERS_PER_SEALED_TOKEN)


def hashing_seconds(plan: Plan) -> float:
    """For one of the server's rows in one table."""
    return _hashing_seconds(plan.request, plan.ranked_hash, plan.hashes)


def _hashing_seconds(request: Request, ranked_hash: FittedHash, hashes: int) -> float:
    return 1e-9 * hashes * ranked_hash.nanoseconds(1, request.dim or _USUAL_SET_SIZE)
