"""The metrics. Each module here that defines `METRIC` adds one."""

import functools
import importlib
import pkgutil

from dsh_psi.errors import InputError
from dsh_psi.metrics.base import FittedHash, HashChoice, Metric, PairCosts
from dsh_psi.records.recipe import Fields, Recipe

__all__ = [
    "FittedHash",
    "HashChoice",
    "Metric",
    "PairCosts",
    "all_metrics",
    "has_distance",
    "metric_named",
]


@functools.cache
def all_metrics() -> dict[str, Metric]:
    modules = [
        importlib.import_module(found.name)
        for found in pkgutil.iter_modules(__path__, f"{__name__}.")
    ]
    return {module.METRIC.name: module.METRIC for module in modules if hasattr(module, "METRIC")}


def has_distance(name: str) -> bool:
    """False for the metric of this `name` if it links people by keys."""
    return name not in all_metrics() or all_metrics()[name].has_distance


def metric_named(name: str, fields: Fields | Recipe | None = None) -> Metric:
    """`fields` must be given for records and people, and for nothing else."""
    if name not in all_metrics():
        raise InputError(f"unknown metric {name!r}: choose from {', '.join(all_metrics())}")
    return all_metrics()[name].with_fields(fields)
