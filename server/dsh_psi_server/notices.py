"""What both commands must tell their users, in the same words."""

PREPARED_SET_LEAK = (
    "note: a prepared set keeps one key, so a client sees when two of its queries hit the same "
    "tag. Repeating a query strips the mask and the spoiling: the plan's leak holds for one query "
    "only. Serving the data file itself, under a fresh key for each query, leaves answers unlinked."
)


def size_text(count: float) -> str:
    for unit, size in ("GB", 1e9), ("MB", 1e6), ("kB", 1e3):
        if count >= size:
            return f"{count / size:.1f} {unit}"
    return f"{count:.0f} bytes"


def counted(count: int, noun: str) -> str:
    plural = noun[:-1] + "ies" if noun.endswith("y") else noun + ("es" if noun[-1] in "sh" else "s")
    return f"{count:,} {noun if count == 1 else plural}"
