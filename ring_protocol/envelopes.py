"""A sealed, ordered channel between two endpoints. Whoever carries it can only delay it or cut it."""

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from ring_protocol.decoding import decode
from ring_protocol.errors import PeerError
from ring_protocol.keys import derive
from ring_protocol.limits import MESSAGES_PER_KEY
from ring_protocol.wire.link_pb2 import Envelope
from ring_protocol.wire.round_pb2 import Message


def coordinator_endpoint(name: str, round_id: bytes) -> str:
    """A coordinator's endpoint differs from its member's node, which may be a party of the same round."""
    return f"{name}/{round_id.hex()}"


def owner_of(endpoint: str) -> str:
    return endpoint.partition("/")[0]


class Channel:
    """Each direction has its own keys, one for each run of messages. Its message count is the nonce."""

    def __init__(self, secret: bytes, round_id: bytes, own: str, peer: str) -> None:
        self.peer = peer
        self._round_id = round_id
        self._own = own
        self._outward = _Keys(secret, round_id, own, peer)
        self._inward = _Keys(secret, round_id, peer, own)
        self._sent = 0
        self._received = 0

    def seal(self, message: Message) -> Envelope:
        envelope = Envelope(round=self._round_id, sender=self._own, recipient=self.peer)
        envelope.sealed.sequence = self._sent
        key = self._outward.of(self._sent)
        envelope.sealed.ciphertext = key.encrypt(_nonce(self._sent), message.SerializeToString(), None)
        self._sent += 1
        return envelope

    def open(self, envelope: Envelope) -> Message:
        sealed, sender = envelope.sealed, owner_of(self.peer)
        try:
            plain = self._inward.of(sealed.sequence).decrypt(_nonce(sealed.sequence), sealed.ciphertext, None)
        except InvalidTag:
            raise PeerError(f"a message from {sender} was altered or forged on its way") from None
        if sealed.sequence != self._received:
            fault = "repeated" if sealed.sequence < self._received else "lost or reordered"
            raise PeerError(f"a message from {sender} was {fault} on its way")
        self._received += 1
        return decode(Message, plain)


class _Keys:
    def __init__(self, secret: bytes, round_id: bytes, sender: str, recipient: str) -> None:
        self._secret, self._labels = secret, ("seal", round_id, sender, recipient)
        self._run = -1

    def of(self, sequence: int) -> AESGCM:
        if (run := sequence // MESSAGES_PER_KEY) != self._run:
            self._run, self._key = run, AESGCM(derive(self._secret, *self._labels, str(run)))
        return self._key


def _nonce(sequence: int) -> bytes:
    return sequence.to_bytes(12, "big")
