"""What a column's name says about it."""

import functools
import re
from typing import Literal, TypeAlias

Role: TypeAlias = Literal[
    "id", "index", "label", "latitude", "longitude", "vector", "tokens", "hash"
]

# The first pattern that matches the name's lower-case words wins.
_ROLES: dict[Role, str] = {
    "id": r"(.* )?(id|ids|uuid|guid|identifier)|id \D*|key|pk|(user|item|doc|row|object|geoname)id",
    "index": r"|index|idx|row|no|nr|row (number|num|no)|unnamed \d+|index level \d+",
    "label": r"(.* )?(name|filename)|file|path|url|title|label|class|target|category|quality",
    "latitude": r"(.* )?(gps)?(lat|latitude?)( .*)?",
    "longitude": r"(.* )?(gps)?(lon|lng|long|longitude?)( .*)?",
    "vector": r"(.* )?(vector|embedding)s?|vec|emb|features|values",
    "tokens": r"(.* )?tokens|set|shingles|n?grams",
    "hash": r".*hash(es)?|pdq( hex)?|hex|bits|fingerprint|clks?|bloom( filters?)?",
}
# These may be measurements too, as in "atomic number" and "lipid".
_PERHAPS_ID = re.compile(
    r"(.* )?(no|nr|num|number|mrn|code|key|ref|serial|sku|zip|isbn|ean|\w+id|id ?\d+)"
    r"|account|customer|item|member|patient|product|record|sample|subject|user"
)
# The number that an organisation gives a person or a case in its own books.
_RECORD_NUMBER = re.compile(
    r"(.* )?mrn|(medical record|patient|pat|hospital|chart|person|member|customer|client|account"
    r"|record|rec|case|student|employee|participant|subject) ?(no|nr|num|number|id|ref)"
)
_CHECKSUM = re.compile(
    r"(.* )?(md ?5|sha ?\d*|crc ?\d*|blake\w*|checksum|digest|etag|commit)(sum)?( .*)?"
    r"|(file|content) ?hash"
)
_AXES = "xyzw"


@functools.lru_cache(maxsize=4096)
def role_of(name: str) -> Role | None:
    words = " ".join(words_of(name))
    return next((role for role, pattern in _ROLES.items() if re.fullmatch(pattern, words)), None)


def may_name_ids(name: str) -> bool:
    return bool(_PERHAPS_ID.fullmatch(" ".join(words_of(name))))


def names_record_number(name: str) -> bool:
    """Return whether the column `name` is like `MRN` or `PatientNo`."""
    return bool(_RECORD_NUMBER.fullmatch(" ".join(words_of(name))))


def names_checksum(name: str) -> bool:
    return bool(_CHECKSUM.fullmatch(" ".join(words_of(name))))


def mentions_vector(name: str) -> bool:
    return bool(re.search(r"\b(embeddings?|vectors?|emb|vec)\b", " ".join(words_of(name))))


def first_of_pair(name: str) -> Role | None:
    """Which coordinate a name like `lon_lat` or `LatLng` puts first."""
    letters = "".join(words_of(name))
    if re.search("lat(itude)?(lon|lng)", letters):
        return "latitude"
    return "longitude" if re.search("(lon|long|lng|longitude)lat", letters) else None


def place_in_series(name: str) -> tuple[str, int] | None:
    """The series that a name like `v12` or `pos_y` belongs to, and its place there."""
    if numbered := re.fullmatch(r"(.*?)(\d{1,9})\W?", name):
        return numbered[1].casefold(), int(numbered[2])
    words = words_of(name)
    for axis, letter in enumerate(_AXES):
        if letter in words:
            return " ".join("?" if word == letter else word for word in words), axis
    return None


def words_of(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())
