"""Writes docs/using/api.md from the docstrings. `make api` runs it."""

import importlib
import inspect
from collections.abc import Iterator
from pathlib import Path

PAGE = Path(__file__).parent / "using" / "api.md"
PACKAGES = "dsh_psi", "dsh_psi_client", "dsh_psi_server", "dsh_psi.index", "dsh_psi.families"
# Listing a member makes it public for good. The others serve the library's own modules.
MEMBERS = {
    "Annulus": "interval",
    "Audit": "passed",
    "Client": "plan prepared query query_many link budget refresh close",
    "Family": "cpf sample",
    "Index": "metric fields dim bounds method recall memory search search_one add",
    "LinkSummary": "possible",
    "Pairs": "h g",
    "Plan": "promises probes decoys tokens fingerprint chance_of_yes",
    "PreparedSet": "queries_left close",
    "RandomFeatures": "error embed",
    "SealedSet": "version close",
    "Server": "reload wait stop",
    "UpdateReport": "nearly_full",
    "Vectors": "where",
}
# Users are handed these, so their constructors are not shown.
RESULTS = {
    *("Answer", "Audit", "Budget", "Evaluation", "Family", "FileLayout", "Fit", "Index"),
    *("LinkSummary", "Match", "Neighbor", "Pairs", "Plan", "Score", "SealReport"),
    *("SearchResults", "Server", "UpdateReport", "Vectors"),
}
OPENING = """# API reference

`make api` writes this page from the docstrings, so edit those. Start with [Python](python.md).
"""


class _Named:
    """A default that is a class or a function, shown by its name."""

    def __init__(self, name: str) -> None:
        self.name = name

    def __repr__(self) -> str:
        return self.name


def signature(function) -> str:
    """Return the arguments and their defaults, without types, which Pythons print differently."""
    parameters = []
    for each in inspect.signature(function).parameters.values():
        default = each.default
        if callable(default) and default is not each.empty:
            default = _Named(default.__name__)
        if each.name != "self":
            parameters.append(each.replace(annotation=each.empty, default=default))
    return str(inspect.Signature(parameters))


def described(name: str, found) -> str:
    if not (text := inspect.getdoc(found)):
        raise ValueError(f"{name} is public, but has no docstring")
    # Markdown would join these lines, each of which describes one argument.
    return text.replace("\n`", "\n- `") if name == "ReadOptions" else text


def entry(name: str, found) -> Iterator[str]:
    yield f"### {name}"
    if inspect.isclass(found) and issubclass(found, Exception):
        yield f"It derives from {' and '.join(f'`{base.__name__}`' for base in found.__bases__)}."
    elif not callable(found):
        yield f"Its value is `{found!r}`."
        return
    elif name not in RESULTS:
        yield f"`{name}{signature(found)}`"
    yield described(name, found)
    for member in MEMBERS.get(name, "").split():
        inner = getattr(found, member)
        yield f"#### `{name}.{member}{signature(inner) if inspect.isfunction(inner) else ''}`"
        yield described(f"{name}.{member}", inner)


def reference() -> str:
    blocks, shown = [], set()
    for package in PACKAGES:
        module = importlib.import_module(package)
        blocks.append(f"## {package}")
        names = sorted(module.__all__, key=str.lower)
        if again := [f"[`{name}`](#{name.lower()})" for name in names if name in shown]:
            blocks.append(f"It also exports {', '.join(again)}.")
        for name in names:
            if name not in shown:
                blocks.extend(entry(name, getattr(module, name)))
        shown.update(names)
    return "\n".join([OPENING, "\n\n".join(blocks), ""])


if __name__ == "__main__":
    PAGE.write_text(reference(), "utf-8")
