"""A plan for people. In place of hashes it has a menu of keys, and it holds no value of any row."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dsh_psi.checks import require_range
from dsh_psi.errors import InputError
from dsh_psi.families.seeds import SEED_BYTES
from dsh_psi.metrics import HashChoice
from dsh_psi.metrics.person import PersonMetric
from dsh_psi.people.keys import THRESHOLD, MatchKey, Menu
from dsh_psi.people.recipe import PersonRecipe
from dsh_psi.people.views import View
from dsh_psi.plan.groups.decoys import leak_between_sizes
from dsh_psi.plan.modes import mode_named
from dsh_psi.plan.plan import FORMAT, Plan
from dsh_psi.plan.promises import Promises
from dsh_psi.plan.request import MOST_ROWS, Request
from dsh_psi.rows import Floats, Rows
from dsh_psi.storage.documents import fields, hex_bytes, typed

VERSION = 3


@dataclass(frozen=True)
class PersonRequest(Request):
    """A stranger matches with chance `delta`. There is no near, far or epsilon, and they are 0."""

    fields: PersonRecipe | None = None

    @classmethod
    def of(cls, recipe: PersonRecipe, rows: int, delta: float, leak: float) -> "PersonRequest":
        return cls(PersonMetric.name, 0, rows, 0, 0, 0, delta, leak, fields=recipe)

    def __post_init__(self) -> None:
        require_range("rows", self.rows, 1, MOST_ROWS)
        self.require_chances("delta", "leak")

    @property
    def named_metric(self) -> PersonMetric:
        return PersonMetric(self.fields)


@dataclass(frozen=True, repr=False)
class PersonPlan(Plan):
    """Its `tables` are a row's slots, and its `probes` those of the `menu`.

    The `seed` only makes the fingerprint the plan's own. What needs a distance raises `InputError`.
    """

    request: PersonRequest
    menu: Menu

    @classmethod
    def of(
        cls, request: PersonRequest, seed: bytes, menu: Menu, reveal: str, mask: int
    ) -> "PersonPlan":
        slots = menu.slots + menu.sure_slots
        name = mode_named(reveal).name
        return cls(request, seed, HashChoice("keys"), 0, slots, (), THRESHOLD, name, mask, 0, menu)

    def _check_hashing(self) -> None:
        if not self.mode.counts_by_row:
            raise InputError("for people, reveal must be rows or any")
        if self.mode.shows_rows:
            require_range("mask", self.mask, 0, 0)
        elif self.menu.sure:
            raise InputError("a plan that shows only yes or no has no sure keys")

    def __repr__(self) -> str:
        return f"<Plan {self.fingerprint.hex()[:12]}: person, {self.reveal}, {self.tokens} tokens>"

    @property
    def recipe(self) -> PersonRecipe:
        return self.request.named_metric.person_recipe

    @property
    def probes(self) -> int:
        return self.menu.probes

    @property
    def groups_in_a_row(self) -> int:
        return 2 if self.menu.sure else 1

    @property
    def sure_hits(self) -> None:
        """What makes a person's match sure is which keys it has, and not how many."""

    def require_in_reach(self, rows: Rows) -> None:
        """Every person is."""

    def value_for_hits(self, hits: ArrayLike) -> Floats:
        """The share of a row's slots that so many `hits` are."""
        return np.divide(hits, self.tables, dtype=np.float64)

    @functools.cached_property
    def promises(self) -> Promises:
        """δ is kept by sealing, which sets the bar from the rows. Nothing bounds the misses.

        Someone who does not match leaves no trace, since a lone hit looks like a miss.
        """
        delta = self.request.delta
        near_leak = None if self.mode.shows_rows else leak_between_sizes(self.tables, self.mask)
        return Promises(miss=1.0, false_match=delta, near_leak=near_leak, far_leak=0.0)

    def broken_promises(self) -> list[str]:
        leak = self.promises.leak
        stated = self.request.leak
        return [] if leak <= stated else [f"the leak is {leak:.3g}, above the stated {stated:g}"]

    def document(self) -> dict[str, Any]:
        request = self.request
        menu = self.menu
        return {
            "format": FORMAT,
            "version": VERSION,
            "request": {
                "metric": request.metric,
                "rows": request.rows,
                "delta": request.delta,
                "leak": request.leak,
                "recipe": self.recipe.document(),
            },
            "seed": self.seed.hex(),
            "reveal": self.reveal,
            "mask": self.mask,
            "menu": {
                "probes": menu.probes,
                "slots": menu.slots,
                "sure_slots": menu.sure_slots,
                "possible": list(map(_key_text, menu.possible)),
                "sure": list(map(_key_text, menu.sure)),
            },
        }


def parse_person_plan(document: object) -> PersonPlan:
    """From the `document` of such a plan, less its format and version."""
    found = fields(document, "the plan", request=dict, seed=str, reveal=str, mask=int, menu=dict)
    asked = fields(
        found["request"], "request", metric=str, rows=int, delta=float, leak=float, recipe=dict
    )
    if asked["metric"] != PersonMetric.name:
        raise InputError("only a plan for the metric person has a menu")
    recipe = PersonRecipe.from_document(asked["recipe"])
    request = PersonRequest.of(recipe, asked["rows"], asked["delta"], asked["leak"])
    menu = fields(
        found["menu"], "menu", probes=int, slots=int, sure_slots=int, possible=list, sure=list
    )
    for name in "possible", "sure":
        menu[name] = tuple(map(_parse_key, menu[name]))
    seed = hex_bytes(found["seed"], SEED_BYTES, "the seed")
    return PersonPlan.of(request, seed, Menu(recipe.kinds, **menu), found["reveal"], found["mask"])


def _key_text(key: MatchKey) -> str:
    return " ".join(f"{view.field}:{view.name}" for view in key)


def _parse_key(text: object) -> MatchKey:
    views = [view.partition(":") for view in typed(text, str, "each key").split(" ")]
    if not all(field.isascii() and field.isdigit() and len(field) < 3 for field, _, _ in views):
        raise InputError('a key must be like "0:whole 2:year-month"')
    return tuple(View(int(field), name) for field, _, name in views)
