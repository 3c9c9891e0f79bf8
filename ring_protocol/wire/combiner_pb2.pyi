from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Hello(_message.Message):
    __slots__ = ("version",)
    VERSION_FIELD_NUMBER: _ClassVar[int]
    version: int
    def __init__(self, version: _Optional[int] = ...) -> None: ...

class Terms(_message.Message):
    __slots__ = ("stream", "settings")
    STREAM_FIELD_NUMBER: _ClassVar[int]
    SETTINGS_FIELD_NUMBER: _ClassVar[int]
    stream: bytes
    settings: str
    def __init__(self, stream: _Optional[bytes] = ..., settings: _Optional[str] = ...) -> None: ...

class Parcel(_message.Message):
    __slots__ = ("stream", "sequence", "token", "previous", "parts", "finished")
    STREAM_FIELD_NUMBER: _ClassVar[int]
    SEQUENCE_FIELD_NUMBER: _ClassVar[int]
    TOKEN_FIELD_NUMBER: _ClassVar[int]
    PREVIOUS_FIELD_NUMBER: _ClassVar[int]
    PARTS_FIELD_NUMBER: _ClassVar[int]
    FINISHED_FIELD_NUMBER: _ClassVar[int]
    stream: bytes
    sequence: int
    token: bytes
    previous: bytes
    parts: _containers.RepeatedCompositeFieldContainer[Part]
    finished: bool
    def __init__(self, stream: _Optional[bytes] = ..., sequence: _Optional[int] = ..., token: _Optional[bytes] = ..., previous: _Optional[bytes] = ..., parts: _Optional[_Iterable[_Union[Part, _Mapping]]] = ..., finished: bool = ...) -> None: ...

class Part(_message.Message):
    __slots__ = ("stamp", "places", "values")
    STAMP_FIELD_NUMBER: _ClassVar[int]
    PLACES_FIELD_NUMBER: _ClassVar[int]
    VALUES_FIELD_NUMBER: _ClassVar[int]
    stamp: int
    places: bytes
    values: bytes
    def __init__(self, stamp: _Optional[int] = ..., places: _Optional[bytes] = ..., values: _Optional[bytes] = ...) -> None: ...

class Receipt(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...
