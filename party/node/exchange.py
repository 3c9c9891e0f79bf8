"""One endpoint's sealed conversations in one round, and the heartbeats that tell slow from dead."""

import threading
import time
from collections.abc import Collection

from party.node.post import Post
from ring_protocol.envelopes import Channel, owner_of
from ring_protocol.errors import PeerError
from ring_protocol.transport.link import Ending
from ring_protocol.wire.round_pb2 import Heartbeat, Message

HEARTBEAT_SECONDS = 1.0


class GoneError(PeerError):
    """The connection to an endpoint ended, or the endpoint fell silent."""

    def __init__(self, endpoint: str, reason: str) -> None:
        super().__init__(reason)
        self.endpoint = endpoint


def silence(endpoint: str, seconds: float) -> GoneError:
    reason = f"{owner_of(endpoint)} did not answer in {seconds:g} s. Check that it is running and can be reached"
    return GoneError(endpoint, reason)


class Exchange:
    """Any thread may send; one thread receives.

    Heartbeats are counted with the other messages of a channel, so the one after a dropped message shows it.
    """

    def __init__(self, post: Post, round_id: bytes) -> None:
        self.inbox = post.open(round_id)
        self._post = post
        self._round_id = round_id
        self._channels: dict[str, Channel] = {}
        self._heard: dict[str, float] = {}
        self._listeners: list[str] = []
        self._sealing = threading.Lock()
        self._closed = threading.Event()
        self._heart = threading.Thread(target=self._beat, name="sumfit heartbeat", daemon=True)
        self._heart.start()

    def attach(self, channel: Channel, *, hear: bool = True, speak: bool = True) -> None:
        self._channels[channel.peer] = channel
        if hear:
            self._heard[channel.peer] = time.monotonic()
        if speak:
            self._listeners.append(channel.peer)

    def send(self, peer: str, message: Message) -> None:
        with self._sealing:
            self._post.send(self._channels[peer].seal(message))

    def broadcast(self, message: Message) -> None:
        for peer in list(self._listeners):
            self.send(peer, message)

    def receive(self, peers: Collection[str], seconds: float) -> tuple[str, Message] | None:
        """The next message from one of `peers`, or None after `seconds`. Raises if one is gone or silent."""
        deadline, timeout = time.monotonic() + seconds, self._post.seat.timeout
        while True:
            left = deadline - time.monotonic()
            if arrival := self.inbox.get(peers, min(max(left, 0.0), HEARTBEAT_SECONDS / 4)):
                peer, item = arrival
                if isinstance(item, Ending):
                    raise GoneError(peer, item.reason)
                message = self._channels[peer].open(item)
                if peer in self._heard:
                    self._heard[peer] = time.monotonic()
                if not message.HasField("heartbeat"):
                    return peer, message
            # Others' heartbeats may never leave a quiet moment, so look at who is silent after each.
            for peer in peers:
                overdue = peer in self._heard and time.monotonic() - self._heard[peer] > timeout
                if overdue and not self.inbox.holds(peer):
                    raise silence(peer, timeout)
            if arrival is None and left <= 0:
                return None

    def close(self) -> None:
        if not self._closed.is_set():
            self._closed.set()
            self._heart.join()
            self._post.close(self._round_id)

    def _beat(self) -> None:
        while not self._closed.wait(HEARTBEAT_SECONDS):
            self.broadcast(Message(heartbeat=Heartbeat()))
