from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class DescribeRequest(_message.Message):
    __slots__ = ("version",)
    VERSION_FIELD_NUMBER: _ClassVar[int]
    version: int
    def __init__(self, version: _Optional[int] = ...) -> None: ...

class Description(_message.Message):
    __slots__ = ("version", "plan", "prepared_set")
    VERSION_FIELD_NUMBER: _ClassVar[int]
    PLAN_FIELD_NUMBER: _ClassVar[int]
    PREPARED_SET_FIELD_NUMBER: _ClassVar[int]
    version: int
    plan: bytes
    prepared_set: PreparedSet
    def __init__(self, version: _Optional[int] = ..., plan: _Optional[bytes] = ..., prepared_set: _Optional[_Union[PreparedSet, _Mapping]] = ...) -> None: ...

class PreparedSet(_message.Message):
    __slots__ = ("digest", "queries")
    DIGEST_FIELD_NUMBER: _ClassVar[int]
    QUERIES_FIELD_NUMBER: _ClassVar[int]
    digest: bytes
    queries: int
    def __init__(self, digest: _Optional[bytes] = ..., queries: _Optional[int] = ...) -> None: ...

class FetchTagsRequest(_message.Message):
    __slots__ = ("digest",)
    DIGEST_FIELD_NUMBER: _ClassVar[int]
    digest: bytes
    def __init__(self, digest: _Optional[bytes] = ...) -> None: ...

class TagChunk(_message.Message):
    __slots__ = ("data",)
    DATA_FIELD_NUMBER: _ClassVar[int]
    data: bytes
    def __init__(self, data: _Optional[bytes] = ...) -> None: ...

class ClientMessage(_message.Message):
    __slots__ = ("hello", "points", "masked_count")
    HELLO_FIELD_NUMBER: _ClassVar[int]
    POINTS_FIELD_NUMBER: _ClassVar[int]
    MASKED_COUNT_FIELD_NUMBER: _ClassVar[int]
    hello: Hello
    points: bytes
    masked_count: bytes
    def __init__(self, hello: _Optional[_Union[Hello, _Mapping]] = ..., points: _Optional[bytes] = ..., masked_count: _Optional[bytes] = ...) -> None: ...

class Hello(_message.Message):
    __slots__ = ("version", "fingerprint", "set_digest")
    VERSION_FIELD_NUMBER: _ClassVar[int]
    FINGERPRINT_FIELD_NUMBER: _ClassVar[int]
    SET_DIGEST_FIELD_NUMBER: _ClassVar[int]
    version: int
    fingerprint: bytes
    set_digest: bytes
    def __init__(self, version: _Optional[int] = ..., fingerprint: _Optional[bytes] = ..., set_digest: _Optional[bytes] = ...) -> None: ...

class ServerMessage(_message.Message):
    __slots__ = ("welcome", "tags", "points", "verdict")
    WELCOME_FIELD_NUMBER: _ClassVar[int]
    TAGS_FIELD_NUMBER: _ClassVar[int]
    POINTS_FIELD_NUMBER: _ClassVar[int]
    VERDICT_FIELD_NUMBER: _ClassVar[int]
    welcome: Welcome
    tags: bytes
    points: bytes
    verdict: Verdict
    def __init__(self, welcome: _Optional[_Union[Welcome, _Mapping]] = ..., tags: _Optional[bytes] = ..., points: _Optional[bytes] = ..., verdict: _Optional[_Union[Verdict, _Mapping]] = ...) -> None: ...

class Welcome(_message.Message):
    __slots__ = ("query_number",)
    QUERY_NUMBER_FIELD_NUMBER: _ClassVar[int]
    query_number: int
    def __init__(self, query_number: _Optional[int] = ...) -> None: ...

class Verdict(_message.Message):
    __slots__ = ("point", "below_threshold")
    POINT_FIELD_NUMBER: _ClassVar[int]
    BELOW_THRESHOLD_FIELD_NUMBER: _ClassVar[int]
    point: bytes
    below_threshold: bytes
    def __init__(self, point: _Optional[bytes] = ..., below_threshold: _Optional[bytes] = ...) -> None: ...
