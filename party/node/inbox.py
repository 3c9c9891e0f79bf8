"""Where a round's envelopes wait, by sender, between the threads that receive them and the one that reads."""

import threading
from collections import deque
from collections.abc import Collection

from ring_protocol.errors import PeerError
from ring_protocol.limits import MAX_FRAME_BYTES
from ring_protocol.transport.link import Ending
from ring_protocol.wire.link_pb2 import Envelope


class Inbox:
    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._queues: dict[str, deque[tuple[Envelope | Ending, int]]] = {}
        self._bytes = 0
        self._limit = 4 * MAX_FRAME_BYTES
        self._failure: str | None = None

    def allow(self, more_bytes: int) -> None:
        with self._changed:
            self._limit += more_bytes

    def put(self, sender: str, item: Envelope | Ending) -> None:
        weight = 256 + (item.ByteSize() if isinstance(item, Envelope) else 0)
        with self._changed:
            if self._bytes + weight > self._limit:
                self.fail("more arrived than a round of this size can need")
            if self._failure is None:
                self._queues.setdefault(sender, deque()).append((item, weight))
                self._bytes += weight
                self._changed.notify_all()

    def fail(self, reason: str) -> None:
        """Nothing more will come from anyone. What has already arrived can still be read."""
        with self._changed:
            self._failure = self._failure or reason
            self._changed.notify_all()

    def keep_only(self, sender: str) -> None:
        with self._changed:
            self._queues = {sender: self._queues.get(sender, deque())}
            self._bytes = sum(weight for _, weight in self._queues[sender])

    def get(self, senders: Collection[str], seconds: float) -> tuple[str, Envelope | Ending] | None:
        """The next item from the first of `senders` that has one. Others' items stay where they are."""
        with self._changed:
            self._changed.wait_for(lambda: self._failure or any(map(self._queues.get, senders)), seconds)
            for sender in senders:
                if queue := self._queues.get(sender):
                    item, weight = queue.popleft()
                    self._bytes -= weight
                    return sender, item
            if self._failure:
                raise PeerError(self._failure)
            return None

    def holds(self, sender: str) -> bool:
        return bool(self._queues.get(sender))
