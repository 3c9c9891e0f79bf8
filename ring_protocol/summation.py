"""One party's side of a round's secure sums. Blocks come from the previous party and go to the next.

    first party     begin     sends  own + masks + offset
    the others      masked    sends  received + own + masks
    first party     masked    sends  the total: received − offset, in which the masks have cancelled
    the others      total     sends  it on, unless the next party is the first

A ring and a relay run this same machine. They differ only in who carries the sealed blocks.
"""

import hashlib
import os
from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ring_protocol import fixed_point
from ring_protocol.decoding import one_line
from ring_protocol.errors import PeerError, ProtocolError, RangeError
from ring_protocol.fixed_point import FLOAT, WORD, Residues
from ring_protocol.identity import digest
from ring_protocol.limits import BLOCK_VALUES
from ring_protocol.masks import Keystream, PairwiseMasks
from ring_protocol.roster import Ring
from ring_protocol.wire.round_pb2 import Done, Header, Message


class Summation:
    """Call `begin` and send all it yields, then `receive` while `waiting`, then `finish`; and again."""

    def __init__(self, ring: Ring) -> None:
        self._ring = ring
        self._steps = 0
        self._history = hashlib.sha256()
        self._sum: _Sum | None = None

    def check_size(self, purpose: str, size: int) -> None:
        if size > self._ring.max_values:
            raise RangeError(
                f"summing {purpose} takes {size:,} values, over the parties' limit of {self._ring.max_values:,}"
            )

    def begin(self, purpose: str, vector: NDArray[Any]) -> Iterator[Message]:
        if self._sum is not None:
            raise ProtocolError("a sum was begun before the last one finished")
        self.check_size(purpose, vector.size)
        fixed_point.check(vector)
        header = Header(
            step=self._steps,
            purpose=purpose,
            size=vector.size,
            fixed_point=bool(vector.dtype == np.float64),
            history=self._history.digest(),
        )
        self._steps += 1
        self._sum = _Sum(self._ring, header, vector)
        return self._sum.opening()

    @property
    def waiting(self) -> bool:
        return self._sum is not None and bool(self._sum.totals_due)

    def receive(self, message: Message) -> Message | None:
        """Take the previous party's message, and return what to send to the next."""
        if self._sum is None or not self.waiting:
            raise PeerError(f"{self._ring.previous} sent values when none were due")
        return self._sum.receive(message)

    def finish(self) -> NDArray[Any]:
        if self._sum is None or self.waiting:
            raise ProtocolError("no sum is complete")
        total, self._sum = self._sum.total, None
        self._history.update(total.data)
        return total

    @property
    def done(self) -> Done:
        """Equal at two parties only if their totals were the same, bit for bit."""
        return Done(sums=self._steps, history=self._history.digest())


class _Sum:
    def __init__(self, ring: Ring, header: Header, vector: NDArray[Any]) -> None:
        self._ring = ring
        self._header = header
        self._vector = vector
        self._first = ring.position == 0
        self._last = ring.position == len(ring.order) - 1
        step = digest(str(header.step), header.purpose, str(header.size), str(int(header.fixed_point)))
        self._masks = PairwiseMasks(ring.name, ring.secrets, step)
        self._offsets: deque[Residues] = deque()
        # Even an empty sum goes round once, so that the parties' headers are compared.
        self._starts = range(0, max(vector.size, 1), BLOCK_VALUES)
        self._masked_due = deque(self._starts)
        self.totals_due = deque(self._starts)
        self.total = np.empty(vector.size, FLOAT if header.fixed_point else WORD)

    def opening(self) -> Iterator[Message]:
        if self._first:
            offsets = Keystream(os.urandom(32))
            for start in self._starts:
                residues = self._own(start)
                self._offsets.append(offsets.take(residues.shape))
                fixed_point.add(residues, self._offsets[-1])
                yield self._block(start, "masked", residues)

    def receive(self, message: Message) -> Message | None:
        self._check_header(message)
        block = message.block
        start, kind = block.start, block.WhichOneof("values")
        due = self._masked_due if kind == "masked" else self.totals_due
        early = kind != "masked" and (self._first or (self._masked_due and start >= self._masked_due[0]))
        if kind is None or early or not due or start != due[0]:
            raise PeerError(f"{self._ring.previous} sent a block out of turn")
        total = self.total[start : start + BLOCK_VALUES]
        limbs = 2 if kind == "masked" and self._header.fixed_point else 1
        data = block.masked if kind == "masked" else block.total
        if len(data) != limbs * total.nbytes:
            raise PeerError(f"{self._ring.previous} sent a block of the wrong length")
        due.popleft()

        if kind == "total":
            total[:] = np.frombuffer(data, total.dtype)
            return None if self._last else message
        received = np.frombuffer(data, WORD).reshape(limbs, total.size)
        if not self._first:
            residues = self._own(start)
            fixed_point.add(residues, received)
            return self._block(start, "masked", residues)
        residues = received.copy()
        fixed_point.subtract(residues, self._offsets.popleft())
        total[:] = fixed_point.decode(residues)
        self.totals_due.popleft()
        return self._block(start, "total", total)

    def _own(self, start: int) -> Residues:
        residues = fixed_point.encode(self._vector[start : start + BLOCK_VALUES])
        self._masks.apply(residues)
        return residues

    def _block(self, start: int, kind: str, values: NDArray[Any]) -> Message:
        message = Message()
        message.block.header.CopyFrom(self._header)
        message.block.start = start
        setattr(message.block, kind, values.tobytes())
        return message

    def _check_header(self, message: Message) -> None:
        own, previous = self._ring.name, self._ring.previous
        theirs = message.block.header
        if theirs == self._header:
            return
        if _describe(theirs) == _describe(self._header):
            raise PeerError(f"{previous} and {own} hold different totals from earlier sums")
        doing = f"is at {_describe(theirs)}" if message.HasField("block") else "has finished"
        raise PeerError(
            f"the parties are out of step: {own} is at {_describe(self._header)} while {previous} {doing}. "
            "Check that all run the same release of sumfit"
        )


def _describe(header: Header) -> str:
    kind = "numbers" if header.fixed_point else "counts"
    return f"sum {header.step + 1} ({one_line(header.purpose)}, {header.size:,} {kind})"
