"""Which fields a person has, and of what kind."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from dsh_psi.checks import require_range
from dsh_psi.errors import InputError
from dsh_psi.fields.columns import LONGEST_NAME, require_distinct_names, require_field_name
from dsh_psi.storage import documents

VERSION = 1
KINDS = ("given", "family", "name", "date", "address", "code")
MOST_FIELDS = 12


@dataclass(frozen=True)
class PersonField:
    """A column's `name`, and its `kind`. The kind "name" is a whole name."""

    name: str
    kind: str

    def __post_init__(self) -> None:
        require_field_name(self.name)
        if self.kind not in KINDS:
            raise InputError(
                f"the field {self.name} is of kind {self.kind[:40]!r}: "
                f"for a person, choose from {', '.join(KINDS)}"
            )


@dataclass(frozen=True)
class PersonRecipe:
    """The `fields` that two parties read.

    A folded record has at most one given and one family name, and they come first. Several fields
    of either kind are joined in their order, and a whole name is split in two.
    """

    fields: tuple[PersonField, ...]

    def __post_init__(self) -> None:
        require_range("the number of fields", len(self.fields), 1, MOST_FIELDS)
        require_distinct_names([field.name for field in self.fields])
        if self.named("name") and len(self.named("name", "given", "family")) > 1:
            raise InputError("list either one whole name, or given and family names")
        if not {"given", "date", "code"} & set(self.kinds):
            raise InputError(
                "housemates share a family name and an address, so the fields need a given name, "
                "a date or a code as well"
            )

    @classmethod
    def of(cls, fields: object) -> PersonRecipe:
        """The recipe for `fields` like "given:given,born:date", a list of such pairs, or a dict."""
        if isinstance(fields, PersonRecipe):
            return fields
        if isinstance(fields, str):
            fields = [part for part in fields.split(",") if part.strip()]
        if not isinstance(fields, Iterable):
            found = type(fields).__name__
            raise InputError(f"fields must be text, a list or a dict, found {found}")
        listed = list(map(_field, fields.items() if isinstance(fields, Mapping) else fields))
        # One column that is listed as both names holds whole names.
        for field in [each for each in listed if each.kind == "given"]:
            if (twin := PersonField(field.name, "family")) in listed:
                listed[listed.index(field)] = PersonField(field.name, "name")
                listed.remove(twin)
        return cls(tuple(listed))

    @classmethod
    def from_document(cls, document: object) -> PersonRecipe:
        """The inverse of `document`."""
        version = documents.typed(document, dict, "the recipe").get("version")
        if documents.typed(version, int, "the recipe's version") != VERSION:
            raise InputError(
                f"the recipe is of version {version}, but {VERSION} is expected: upgrade dsh-psi"
            )
        listed = documents.fields(document, "the recipe", version=int, fields=list)["fields"]
        found = [documents.fields(each, "a field", name=str, kind=str) for each in listed]
        return cls(tuple(PersonField(**each) for each in found))

    def document(self) -> dict[str, Any]:
        return {"version": VERSION, "fields": [dict(vars(field)) for field in self.fields]}

    def __str__(self) -> str:
        """The form that `of` and --fields take."""
        return ",".join(f"{field.name}:{field.kind}" for field in self.fields)

    def named(self, *kinds: str) -> list[str]:
        """The names of the fields that have one of these `kinds`."""
        return [field.name for field in self.fields if field.kind in kinds]

    @functools.cached_property
    def folded_fields(self) -> tuple[PersonField, ...]:
        """The fields of a folded record."""
        names = [
            PersonField("+".join(self.named(kind))[:LONGEST_NAME] or kind, kind)
            for kind in ("given", "family")
            if self.named(kind, "name")
        ]
        return (*names, *(each for each in self.fields if each.kind in ("date", "address", "code")))

    @property
    def kinds(self) -> tuple[str, ...]:
        """The kinds of the fields of a folded record."""
        return tuple(field.kind for field in self.folded_fields)


def _field(written: object) -> PersonField:
    parts = written.split(":") if isinstance(written, str) else written
    if not isinstance(parts, Sequence):
        parts = [parts]
    if len(parts) != 2 or not all(isinstance(part, str) for part in parts):
        shown = ":".join(map(str, parts))[:80]
        raise InputError(
            f"the field {shown!r} must be NAME:KIND, where KIND is one of {', '.join(KINDS)}. "
            "A person's fields have no weights: each value counts by how rare it is"
        )
    return PersonField(str(parts[0]).strip(), str(parts[1]).strip().lower())
