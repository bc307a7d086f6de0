"""The plan file: small, versioned JSON with the seed and the solved classes."""

import json
import os
import re
from pathlib import Path
from typing import Any

from dsh_psi.errors import InputError, PlanError
from dsh_psi.families.seeds import SEED_BYTES
from dsh_psi.metrics import HashChoice
from dsh_psi.plan.hashing import ProbeClass
from dsh_psi.plan.modes import MODES
from dsh_psi.plan.people import VERSION as PERSON_VERSION
from dsh_psi.plan.people import parse_person_plan
from dsh_psi.plan.plan import FORMAT, VERSIONS, Plan, file_version, require_plan
from dsh_psi.plan.request import Request
from dsh_psi.records.recipe import Recipe
from dsh_psi.storage.atomic import atomic_write
from dsh_psi.storage.documents import (
    MOST_DOCUMENT_BYTES,
    fields,
    hex_bytes,
    parse_versions,
    typed,
)


def save_plan(plan: Plan, path: str | os.PathLike[str]) -> None:
    """Write `plan` to the file `path`, as JSON. It holds no secret."""
    require_plan(plan)
    text = json.dumps(plan.document(), indent=2)
    # A list of numbers reads better on one line.
    text = re.sub(r"\[\n[-+.,\de\s]*\]", lambda found: json.dumps(json.loads(found[0])), text)
    with atomic_write(path) as file:
        file.write(text.encode() + b"\n")


def load_plan(path: str | os.PathLike[str]) -> Plan:
    """Read the plan in the file `path`, recompute its promises, and refuse it unless they hold."""
    return require_promises(read_plan(path), str(path))


def read_plan(path: str | os.PathLike[str]) -> Plan:
    """A well-formed plan, whether or not it keeps its promises."""
    try:
        with Path(path).open("rb") as file:
            return parse_plan(file.read(MOST_DOCUMENT_BYTES + 1), str(path))
    except OSError as error:
        raise PlanError(f"{path}: cannot read the plan: {error.strerror}") from None


def require_promises(plan: Plan, origin: str) -> Plan:
    if broken := plan.broken_promises():
        raise PlanError(f"{origin}: the plan is damaged or was edited: {'; '.join(broken)}")
    return plan


def parse_plan(raw: bytes, origin: str) -> Plan:
    try:
        version, document = parse_versions(raw, FORMAT, VERSIONS)
        if version >= PERSON_VERSION and "menu" in document:
            return parse_person_plan(document)
        whole_numbers = ["hashes", "tables", "threshold", "mask"]
        mode = MODES.get(str(document.get("reveal")))
        has_tags = mode is None or not mode.counts_by_row
        if version == 1 or (has_tags and "tag_bits" in document):
            whole_numbers.append("tag_bits")
        found = fields(
            document,
            "the plan",
            **dict.fromkeys(whole_numbers, int),
            request=dict,
            seed=str,
            hash=dict,
            classes=list,
            reveal=str,
        )
        found["request"] = _request(found["request"])
        if mode and file_version(mode, found["request"]) != version:
            raise InputError(f"a {mode.name} plan cannot have version {version}")
        found.setdefault("tag_bits", 0)
        found["seed"] = hex_bytes(found["seed"], SEED_BYTES, "the seed")
        found["hash"] = HashChoice(**fields(found["hash"], "hash", kind=str, size=float))
        found["classes"] = tuple(map(_probe_class, found["classes"]))
        return Plan(**found)
    except InputError as error:
        raise PlanError(f"{origin}: {error}") from None


def _request(value: object) -> Request:
    numbers = dict.fromkeys(("near", "far", "epsilon", "delta", "leak"), float)
    types: dict[str, type] = {"metric": str, "dim": int, "rows": int, "background": list}
    if "recipe" in typed(value, dict, "request"):
        types["recipe"] = dict
    found = fields(value, "request", **types, **numbers)
    if "recipe" in found:
        found["recipe"] = Recipe.from_document(found["recipe"])
    found["background"] = tuple(_numbers(pair, float, "a bin") for pair in found["background"])
    if any(len(pair) != 2 for pair in found["background"]):
        raise InputError("a background bin must be a distance and a share")
    return Request(**found)


def _probe_class(value: object) -> ProbeClass:
    found = fields(value, "a class", counts=list, sent=int, keep=float)
    return ProbeClass(_numbers(found["counts"], int, "counts"), found["sent"], found["keep"])


def _numbers(value: object, kind: type, name: str) -> tuple[Any, ...]:
    return tuple(typed(item, kind, f"each entry of {name}") for item in typed(value, list, name))
