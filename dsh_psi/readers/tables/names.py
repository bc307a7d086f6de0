"""What a column's name says about it."""

import functools
import re
from typing import Literal, TypeAlias

Role: TypeAlias = Literal[
    "id", "index", "label", "latitude", "longitude", "vector", "members", "hash"
]

# The first pattern that matches the name's lower-case words wins.
_ROLES: dict[Role, str] = {
    "id": r"(.* )?(id|ids|uuid|guid|identifier)|id \D*|key|pk|(user|item|doc|row|object|geoname)id",
    "index": r"|index|idx|row|no|nr|row (number|num|no)|unnamed \d+|index level \d+",
    "label": r"(.* )?(name|filename)|file|path|url|title|label|class|target|category|quality",
    "latitude": r"(.* )?(gps)?(lat|latitude?)( .*)?",
    "longitude": r"(.* )?(gps)?(lon|lng|long|longitude?)( .*)?",
    "vector": r"(.* )?(vector|embedding)s?|vec|emb|features|values",
    "members": r"(.* )?tokens|set|shingles|n?grams",
    "hash": r".*hash(es)?|pdq( hex)?|hex|bits|fingerprint|clks?|bloom( filters?)?",
}
# These may be measurements too, as in "atomic number" and "lipid".
PERHAPS_ID = re.compile(
    r"(.* )?(no|nr|num|number|mrn|code|key|ref|serial|sku|zip|isbn|ean|\w+id|id ?\d+)"
    r"|account|customer|item|member|patient|product|record|sample|subject|user"
)
# The number that an organisation gives a person or a case in its own books.
RECORD_NUMBER = re.compile(
    r"(.* )?mrn|(medical record|patient|pat|hospital|chart|person|member|customer|client|account"
    r"|record|rec|case|student|employee|participant|subject) ?(no|nr|num|number|id|ref)"
)
CHECKSUM = re.compile(
    r"(.* )?(md ?5|sha ?\d*|crc ?\d*|blake\w*|checksum|digest|etag|commit)(sum)?( .*)?"
    r"|(file|content) ?hash"
)
MENTIONS_VECTOR = re.compile(r".*\b(embeddings?|vectors?|emb|vec)\b.*")
_AXES = "xyzw"

VECTOR_ROLES = ("vector", "members", "hash", "latitude", "longitude")


@functools.lru_cache(maxsize=4096)
def role_of(name: str) -> Role | None:
    """Return the part that a column's `name` suggests, or None."""
    words = plain_name(name)
    return next((role for role, pattern in _ROLES.items() if re.fullmatch(pattern, words)), None)


def first_of_pair(name: str) -> Role | None:
    """Return the coordinate that a `name` like `lon_lat` or `LatLng` puts first, or None."""
    letters = "".join(words_in_name(name))
    if re.search("lat(itude)?(lon|lng)", letters):
        return "latitude"
    return "longitude" if re.search("(lon|long|lng|longitude)lat", letters) else None


def place_in_series(name: str) -> tuple[str, int] | None:
    """Return the series that a `name` like `v12` or `pos_y` belongs to, and its place there."""
    if numbered := re.fullmatch(r"(.*?)(\d{1,9})\W?", name):
        return numbered[1].casefold(), int(numbered[2])
    words = words_in_name(name)
    for axis, letter in enumerate(_AXES):
        if letter in words:
            return " ".join("?" if word == letter else word for word in words), axis
    return None


def plain_name(name: str) -> str:
    """Return `name` in lower case, with one space between its words."""
    return " ".join(words_in_name(name))


def words_in_name(name: str) -> list[str]:
    """Return the words of `name` in lower case. A capital inside a word starts a new one."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())
