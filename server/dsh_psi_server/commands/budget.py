"""`dsh-psi-server budget`: shows what clients have used, and resets it."""

import contextlib
import json
from pathlib import Path

from dsh_psi.errors import InputError
from dsh_psi.frontend.transport import refuse_empty
from dsh_psi.plan.file import load_plan
from dsh_psi.wording import counted, printable
from dsh_psi_server.access import ANONYMOUS, NAMED
from dsh_psi_server.budgets import Budgets, Rate
from dsh_psi_server.budgets.store import Usage
from dsh_psi_server.settings import default_state


def run_budget(
    name: str | None,
    *,
    state: str | None,
    plan: Path | None,
    total: int | None,
    rate: str | None,
    reset: bool,
    as_json: bool,
) -> None:
    if reset and not name:
        raise InputError("--reset needs the NAME of a client")
    state = _state(state, plan)
    budgets = Budgets(total, None if rate is None else Rate.parse(rate), state, create=False)
    with contextlib.closing(budgets):
        known = budgets.store.totals()
        clients = [_identity(name)] if name else sorted(known)
        if reset:
            if clients[0] not in known:
                raise InputError(f"{budgets.store.place} has no queries of {printable(clients[0])}")
            budgets.store.reset(clients[0])
        for client in clients:
            usage = budgets.store.usage(client, budgets.rate)
            if as_json:
                print(_as_json(client, usage, budgets))
            elif reset:
                print(f"{printable(client)}: reset, after {counted(known[client], 'query')}")
            else:
                print(_as_text(client, usage, budgets))
        if not clients and not as_json:
            print("no client has made a query")


def _state(given: str | None, plan: Path | None) -> str:
    refuse_empty(state=given)
    if given:
        return given
    if plan is None:
        raise InputError("give the server's --state, or its --plan if it uses the default file")
    return str(default_state(load_plan(plan)))


def _identity(name: str) -> str:
    """A client's name, or the identity that the log shows."""
    return name if name == ANONYMOUS or name.startswith(NAMED) else NAMED + name


def _left(usage: Usage, budgets: Budgets) -> int | None:
    return None if budgets.total is None else max(0, budgets.total - usage.in_all)


def _as_text(client: str, usage: Usage, budgets: Budgets) -> str:
    text = f"{printable(client)}: {counted(usage.in_all, 'query')} used"
    if budgets.total is not None:
        text += f", {_left(usage, budgets):,} left"
    if rate := budgets.rate:
        text += f"; {usage.in_period:,} of {rate.queries:,} in the last {rate.period}"
    return text


def _as_json(client: str, usage: Usage, budgets: Budgets) -> str:
    return json.dumps(
        {
            "client": client,
            "used": usage.in_all,
            "left": _left(usage, budgets),
            "used_in_period": usage.in_period if budgets.rate else None,
        }
    )
