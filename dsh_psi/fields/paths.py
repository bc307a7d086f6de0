"""Paths into nested objects and lists, such as `name.given` and `name.0.given`.

A number picks one element of a list, counting from 0. Without a number, the path goes on into
every element.
"""

import re
from collections.abc import Iterator, Mapping, Sequence

_DEEPEST = 16


def steps_of(path: str) -> list[str]:
    """Return the keys and numbers of `path`, which may also be spelled as in `.name[0].given[]`."""
    return [step for step in re.split(r"[.\[\]]", path.removeprefix("$.")) if step not in ("", "*")]


def values_at(value: object, steps: Sequence[str], depth: int = 0) -> list[object]:
    """Return all that `steps` lead to within `value`. `depth` counts the lists entered so far."""
    if isinstance(value, list | tuple) and depth < _DEEPEST:
        if steps and steps[0].isdecimal():
            value = [each for number, each in enumerate(value) if str(number) == steps[0]]
            steps = steps[1:]
        return [found for each in value for found in values_at(each, steps, depth + 1)]
    if not steps:
        return [value]
    if isinstance(value, Mapping):
        # A key may have dots of its own.
        for taken in range(len(steps), 0, -1):
            if (key := ".".join(steps[:taken])) in value:
                return values_at(value[key], steps[taken:], depth)
    return []


def paths_in(value: object, path: str, depth: int = 0) -> Iterator[str]:
    """Yield the path of each plain value in `value`, which is itself at `path` and `depth`."""
    if depth == _DEEPEST:
        return
    if isinstance(value, list | tuple):
        for each in value:
            yield from paths_in(each, path, depth + 1)
    elif isinstance(value, Mapping):
        for key, each in value.items():
            yield from paths_in(each, f"{path}.{key}", depth + 1)
    else:
        yield path
