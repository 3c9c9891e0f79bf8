"""Errors as they cross between members: only a cause and the public wording."""

from ring_protocol.decoding import one_line
from ring_protocol.errors import ProtocolError, RangeError
from ring_protocol.wire.round_pb2 import Abort, Message
from vb_core.errors import InputError, PolicyError, RoundError, SumfitError

_CAUSES = {Abort.CAUSE_INPUT: InputError, Abort.CAUSE_POLICY: PolicyError}


def label(round_id: bytes) -> str:
    """The round's name in messages."""
    return round_id[:4].hex()


def explained(error: BaseException) -> SumfitError:
    """Any failure as an error whose public wording is safe to send."""
    if isinstance(error, SumfitError):
        return error
    if isinstance(error, RangeError):
        return InputError(f"{error}. Simplify the model, or rescale its columns.")
    if isinstance(error, ProtocolError):
        return RoundError(f"{error}.")
    if isinstance(error, KeyboardInterrupt):
        return RoundError("the coordinator cancelled it.")
    if isinstance(error, MemoryError):
        return RoundError("it ran out of memory. Use a smaller model.")
    # An unforeseen exception may quote data.
    kind = type(error).__name__
    return RoundError(f"internal error, {kind}: {error}", public=f"internal error ({kind}). See its log.")


def abort_message(error: SumfitError) -> Message:
    cause = next((cause for cause, kind in _CAUSES.items() if isinstance(error, kind)), Abort.CAUSE_FAULT)
    return Message(abort=Abort(cause=cause, reason=one_line(error.public)))


def abort_error(abort: Abort, prefix: str = "") -> SumfitError:
    return _CAUSES.get(abort.cause, RoundError)(prefix + one_line(abort.reason))
