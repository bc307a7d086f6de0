"""When one plan may take the place of another, as it does when a set outgrows its rows.

Plans are compared by what they state, since each is held to that when it is loaded. The computed
figures of two plans for one request differ by chance. So do their costs, which a client's own
limits bound.
"""

import shlex

from dsh_psi.plan.modes import COUNT, VERDICT
from dsh_psi.plan.people import PersonPlan
from dsh_psi.plan.plan import Plan


def reads_same_rows(old: Plan, new: Plan) -> bool:
    """Return whether a row that was read for the `old` plan means the same under the `new` one."""
    return _row_options(old) == _row_options(new) and _recipe(old) == _recipe(new)


def shortfalls(old: Plan, new: Plan) -> list[str]:
    """Return each way in which the `new` plan reveals more or promises less than the `old` one."""
    if not reads_same_rows(old, new):
        return ["it has another metric, dimension or list of fields"]
    before, after = old.request, new.request
    found = [
        f"its --{name} is {getattr(after, name):g}, above {getattr(before, name):g}"
        for name in ("epsilon", "delta", "leak")
        if getattr(after, name) > getattr(before, name)
    ]
    # A verdict is the same answer as a count, and shows less. Every other change gives something
    # up: `rows` shows the most but is alone in saying which rows matched, the miss rate of `any` is
    # only a mean over rows, and the leak of `verdict` does not cover a client that uses the seed.
    if new.mode != old.mode and (old.mode, new.mode) != (COUNT, VERDICT):
        found.append(f"its --reveal is {new.reveal}, not {old.reveal}")
    if isinstance(old, PersonPlan) and isinstance(new, PersonPlan):
        if old.menu.sure and not new.menu.sure:
            found.append("none of its matches is sure")
        return found
    if after.near_gap < before.near_gap:
        found.append(f"its --near is {after.near:g}, which covers less than {before.near:g}")
    if after.far_gap > before.far_gap:
        found.append(f"its --far is {after.far:g}, which covers less than {before.far:g}")
    if after.background and not before.background:
        found.append("its false-match rate rests on a --background, and held for any rows before")
    return found


def successor_options(plan: Plan) -> str:
    """Return the options of `dsh-psi plan`, but for --rows, that keep the promises of `plan`."""
    request = plan.request
    options = _row_options(plan) | {"reveal": plan.reveal}
    names = ["delta", "leak"]
    if request.named_metric.has_distance:
        names = ["near", "far", "epsilon", *names]
    else:
        options["data"] = "DATA"
    # In full, since a rounded bound could be a weaker one.
    options |= {name: repr(float(getattr(request, name))).removesuffix(".0") for name in names}
    if recipe := _recipe(plan):
        options["fields"] = str(recipe)
    if request.background:
        options["background"] = "DATA"
    return shlex.join(word for name, value in options.items() for word in (f"--{name}", value))


def _row_options(plan: Plan) -> dict[str, str]:
    request = plan.request
    has_dim = request.named_metric.fixed_dim is None
    return {"metric": request.metric} | ({"dim": str(request.dim)} if has_dim else {})


def _recipe(plan: Plan) -> object:
    return plan.recipe if isinstance(plan, PersonPlan) else plan.request.recipe
