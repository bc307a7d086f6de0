"""Every released name, argument and flag is still there. Add new ones to the file; remove none."""

import importlib
import inspect

import click

from dsh_psi_client import cli as client
from dsh_psi_server import cli as server
from support import DATA

PACKAGES = "dsh_psi", "dsh_psi.families", "dsh_psi.index", "dsh_psi_client", "dsh_psi_server"
# Users are handed these, and never construct them.
RESULTS = {
    "Evaluation",
    "FileLayout",
    "Budget",
    "LinkSummary",
    "Match",
    "SealReport",
    "UpdateReport",
    "Audit",
    "Fit",
    "Index",
    "Pairs",
    "Plan",
    "SearchResults",
    "Server",
    "Vectors",
}


def arguments(name, function):
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        yield f"{name}({each.name})"
        if each.kind is not each.KEYWORD_ONLY:
            yield f"{name}({each.name} at {place})"


def python_names(package):
    module = importlib.import_module(package)
    assert set(module.__all__) <= set(dir(module))
    for name in module.__all__:
        found, full = getattr(module, name), f"{package}.{name}"
        yield full
        if callable(found) and name not in RESULTS and not name.endswith("Error"):
            yield from arguments(full, found)


def flags(name, command):
    yield name
    options = (each for each in command.params if isinstance(each, click.Option))
    yield from (f"{name} {flag}" for option in options for flag in option.opts)
    for word, inner in getattr(command, "commands", {}).items():
        yield from flags(f"{name} {word}", inner)


def surface():
    names = {line for package in PACKAGES for line in python_names(package)}
    return {*names, *flags("dsh-psi", client.commands), *flags("dsh-psi-server", server.commands)}


def test_the_surface_is_the_recorded_one():
    assert surface() == set((DATA / "surface.txt").read_text().splitlines())
