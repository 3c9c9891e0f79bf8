"""Reading what others sent. Anything malformed becomes a PeerError."""

from typing import TypeVar

from google.protobuf.message import DecodeError, Message

from ring_protocol.errors import PeerError
from ring_protocol.identity import Identity, Member
from ring_protocol.limits import MAX_FRAME_BYTES, MAX_TEXT
from ring_protocol.wire.link_pb2 import Signed

M = TypeVar("M", bound=Message)


def decode(kind: type[M], data: bytes) -> M:
    if len(data) > MAX_FRAME_BYTES:
        raise PeerError(f"a message is over the limit of {MAX_FRAME_BYTES:,} bytes")
    try:
        return kind.FromString(data)
    except (DecodeError, UnicodeDecodeError):
        raise PeerError(f"a message is not a valid {kind.DESCRIPTOR.name}") from None


def sign(identity: Identity, message: Message) -> Signed:
    body = message.SerializeToString()
    return Signed(body=body, signature=identity.sign(message.DESCRIPTOR.full_name, body))


def verified(kind: type[M], signed: Signed, signer: Member) -> M:
    signer.verify(kind.DESCRIPTOR.full_name, signed.body, signed.signature)
    return decode(kind, signed.body)


def one_line(text: str) -> str:
    """Another member's words, made safe for a terminal and a log: one line, no control characters."""
    return "".join(character if character.isprintable() else " " for character in text[:MAX_TEXT])
