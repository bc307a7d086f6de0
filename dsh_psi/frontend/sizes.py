"""Options that take a number of bytes."""

import re
from decimal import Decimal

import click

_SIZE = re.compile(r"\+?(\d[\d_]{0,39}(?:\.\d+)?) ?(?:([kmgt])(i?))?b?")


def parse_size(context: click.Context, option: click.Parameter, text: str | None) -> int | None:
    """A click callback: the bytes in `4096`, `500MB` or `2GiB`."""
    if text is None:
        return None
    match = _SIZE.fullmatch(text.strip().lower())
    if not match:
        raise click.BadParameter("give a size such as 500MB or 2GiB")
    number, prefix, binary = match.groups()
    base = 1024 if binary else 1000
    power = " kmgt".index(prefix or " ")
    return int(Decimal(number) * base**power)
