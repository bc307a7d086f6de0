"""Where a journal's answers came from, and whether further ones may join them."""

from dataclasses import dataclass

from dsh_psi.frontend.transport import Address
from dsh_psi.protocol import wire
from dsh_psi_client.holding import HeldSet


@dataclass(frozen=True)
class Origin:
    """`queries` and `plan` are digests. A set has a `sealed_id`, a `tags` digest or neither.

    `numbered_since` is as on the wire, or None if the server cannot say.
    """

    queries: str
    plan: str
    address: str
    sealed_id: str
    tags: str
    version: int
    has_labels: bool
    numbered_since: int | None

    @classmethod
    def of(cls, queries: str, address: Address, held: HeldSet) -> "Origin":
        description = held.description
        sealed = description.sealed_set
        return cls(
            queries,
            held.plan.fingerprint.hex(),
            str(address).lower(),
            sealed.id.hex(),
            description.prepared_set.digest.hex(),
            sealed.version,
            sealed.HasField("labels"),
            description.numbered_since if wire.BATCH in description.features else None,
        )

    def other_job(self, now: "Origin") -> str | None:
        """Why the answers from here are not those of the job that is asked for `now`, if not."""
        if now.queries != self.queries:
            return "the queries have changed"
        if now.plan != self.plan:
            return "the server has another plan"
        if now.sealed_id != self.sealed_id:
            return "the server has another set"
        # A stored set is known wherever it is served. Otherwise the address is all there is.
        is_same_set = self.sealed_id or (self.tags and now.tags == self.tags)
        if not is_same_set and now.address != self.address:
            return f"the server was {self.address}"
        return None

    def is_updated(self, now: "Origin") -> bool:
        return (now.version, now.tags) != (self.version, self.tags)

    def changed_labels(self, now: "Origin") -> str | None:
        """Why a label from here may mean another row `now`, if it may."""
        if not self.is_updated(now):
            return None
        numbered = self.numbered_since or now.numbered_since
        has_other_kind = numbered and 0 in (self.numbered_since, now.numbered_since)
        if has_other_kind or now.has_labels != self.has_labels:
            return "the set has another kind of labels"
        if numbered and not (self._has_numbers_of(now) or now._has_numbers_of(self)):
            return "the set's labels are row numbers, which an update has shifted or may have"
        return None

    def _has_numbers_of(self, earlier: "Origin") -> bool:
        since = self.numbered_since
        return since is not None and since <= earlier.version <= self.version
