"""The last round under a verdict plan, which turns a masked count into a yes or a no.

The client has counted v = count + s, and the server alone knows s. They intersect {v} with
{s, …, s + threshold − 1} under fresh keys, so the client learns only whether the count is below
the threshold, and the server nothing.
"""

from dsh_psi.plan.plan import Plan
from dsh_psi.protocol import wire
from dsh_psi.protocol.answer import Answer
from dsh_psi.protocol.tokens import verdict_token
from dsh_psi.psi.intersection import Blinder, Suite, token_points
from dsh_psi.psi.scalars import Key
from dsh_psi.v1 import proximity_pb2 as pb


class VerdictQuestion:
    """The client's half: send `point`, and give the reply to `answer`."""

    def __init__(self, plan: Plan, masked_count: int, suite: Suite) -> None:
        self._threshold = plan.threshold
        self._blinder = Blinder(plan.fingerprint)
        (self.point,) = self._blinder.blind([verdict_token(masked_count)], suite)

    def answer(self, verdict: pb.Verdict) -> Answer:
        below = wire.exact_points(verdict.below_threshold, self._threshold)
        (ours,) = self._blinder.unblind(wire.exact_points(verdict.point, 1))
        return Answer(ours not in below, None)


def give_verdict(plan: Plan, added: int, question: bytes, suite: Suite) -> pb.Verdict:
    """The server's half, where `added` is s."""
    (point,) = wire.exact_points(question, 1)
    key = Key.fresh()
    tokens = [verdict_token(added + count) for count in range(plan.threshold)]
    # Sorted, since in their own order a hit's place would be the count.
    below = sorted(key.times_all(token_points(tokens, plan.fingerprint, suite)))
    return pb.Verdict(point=key.times(point), below_threshold=b"".join(below))
