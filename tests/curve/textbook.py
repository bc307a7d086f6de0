"""The group law by the book, on pairs of integers, and independent of the product's arithmetic."""

from gmpy2 import mpz

PRIME = mpz(2**255 - 19)


def pairs(points):
    """An array of whole points as pairs of integers."""
    return [
        (int.from_bytes(row[:32].tobytes(), "little"), int.from_bytes(row[32:].tobytes(), "little"))
        for row in points
    ]


def multiple(scalar, point):
    """None is the identity."""
    result = None
    for bit in bin(scalar)[2:]:
        result = plus(result, result)
        if bit == "1":
            result = plus(result, point)
    return result


def plus(first, second):
    if first is None or second is None:
        return first or second
    (x1, y1), (x2, y2) = first, second
    if x1 == x2 and (y1 + y2) % PRIME == 0:
        return None
    rise, run = (3 * x1 * x1 + 2 * 486662 * x1 + 1, 2 * y1) if x1 == x2 else (y2 - y1, x2 - x1)
    slope = rise * pow(run, -1, PRIME)
    x = (slope * slope - 486662 - x1 - x2) % PRIME
    return x, (slope * (x1 - x) - y1) % PRIME
