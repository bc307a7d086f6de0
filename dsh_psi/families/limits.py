"""Refuses parameters that are out of range or too large, before any work is done."""

import math
import numbers

import numpy as np

from dsh_psi.errors import InputError
from dsh_psi.rows import Floats

MEMORY_LIMIT = 1 << 30
"""Bytes, for the numbers that one pair (h, g) reads, and for one result of `h` or `g`."""

MAX_DEGREE = 64


def fits_memory(values: float, what: str, remedy: str) -> None:
    """Refuse `values` numbers of 8 bytes if they exceed the limit."""
    if 8 * values > MEMORY_LIMIT:
        need = f"{values / 2**27:.3g} GiB" if values < 1e30 else "over 1e+21 GiB"
        limit = f"{MEMORY_LIMIT / 2**30:g} GiB"
        raise InputError(f"{what} would need {need}, but the memory limit is {limit}: {remedy}")


def number(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{name} must be a number, found {type(value).__name__}")
    try:
        return float(value)
    except OverflowError:
        raise InputError(f"{name} is far too large") from None


def real(name: str, value: object, low: float, high: float, *, inclusive: bool = True) -> float:
    found = number(name, value)
    if not (low <= found <= high if inclusive else low < found < high):
        limits = f"from {low:g} to {high:g}" if inclusive else f"above {low:g} and below {high:g}"
        raise InputError(f"{name} is {found:g}, but it must be {limits}")
    return found


def whole(name: str, value: object, low: int = 1, high: float = 1e15) -> int:
    found = real(name, value, low, high)
    if not found.is_integer():
        raise InputError(f"{name} is {found:g}, but it must be a whole number")
    return int(found)


def reals(name: str, values: object) -> Floats:
    """`values` as an array of finite numbers, of any shape."""
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "biufO":
            raise TypeError
        array = array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be real numbers in a regular array") from None
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite numbers")
    return array


def polynomial(coefficients: object) -> tuple[float, ...]:
    """The coefficients, lowest degree first, without trailing zeros."""
    array = reals("the coefficients", coefficients)
    if array.ndim != 1 or not array.any():
        raise InputError("the coefficients must be a flat list with an entry that is not 0")
    degree = whole("the degree", np.flatnonzero(array)[-1], 0, MAX_DEGREE)
    return tuple(array[: degree + 1].tolist())


def sums_to_one(name: str, values: Floats) -> None:
    total = sum(values.tolist())
    # Wide enough for values that were normalised in single precision.
    if not math.isclose(total, 1, rel_tol=1e-6):
        raise InputError(f"{name} sum to {total:.9g}, but they must sum to 1")
