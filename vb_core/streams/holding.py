"""What one party of a secure stream holds: rows not yet released, its last contribution, and the fits."""

import math
from dataclasses import dataclass, field

from vb_core.streams import State
from vb_core.streams.piece import Piece, Stamped, by_stamp, stamped_from_state, stamped_to_state
from vb_core.streams.tracker import Tracker
from vb_core.summary import Tally


@dataclass
class Holding:
    """An increment is first sealed, which fixes this party's part in it for good, and is done once summed."""

    pooled: Tracker
    own: Tracker
    held: list[Stamped]
    """Held back, oldest first."""
    warming: bool = True
    """While the rows of the census are being released. No newer row is taken in until they all have been."""
    sealed: int = 0
    done: int = 0
    needed: int = 0
    """Every party is known to have done this increment, so this party has let go of its part in it."""
    outgoing: list[Stamped] = field(default_factory=list)
    """This party's part in the last sealed increment."""
    stamp: int | None = None
    """That increment's time."""
    ends_warm_up: bool = False

    def take_in(self, pieces: list[Stamped]) -> None:
        self.held = by_stamp(self.held + [self._unless_late(stamp, piece) for stamp, piece in pieces])

    def _unless_late(self, stamp: int | None, piece: Piece) -> Stamped:
        return _as_left_out(piece) if stamp is not None and self.pooled.is_late(stamp) else (stamp, piece)

    def cuts(self, min_batch: int) -> list[int]:
        """How many of the held pieces could go out. During the warm-up, enough rows must also stay behind,
        since the census has summed them all and the rest could be found by subtraction."""
        rows, found, before = sum(piece.count for _, piece in self.held), [], 0
        for length, (_, piece) in enumerate(self.held, 1):
            before += piece.count
            if before >= min_batch and (not self.warming or rows - before >= min_batch):
                found.append(length)
        return found

    def time_of(self, length: int) -> float:
        """Of the newest of the first `length` held pieces. Without times, before any."""
        stamp = self.held[length - 1][0] if length else None
        return -math.inf if stamp is None else stamp

    def seal(self, length: int, stamp: int | None, min_batch: int, ends_warm_up: bool = False) -> None:
        going, self.held, self.outgoing = self.held[:length], self.held[length:], []
        window, rows = self.pooled.forgetting.window, 0
        for at, piece in reversed(going):
            # After a long wait some rows are too old for the window that this increment opens.
            stale = window and stamp is not None and at is not None and at <= stamp - window
            spare = rows >= min_batch and not self.warming
            self.outgoing.append(_as_left_out(piece) if stale and spare else (at, piece))
            rows += piece.count
        self.needed, self.sealed = self.done, self.done + 1
        self.stamp, self.ends_warm_up = stamp, ends_warm_up

    def unseal(self) -> None:
        """Only for an increment that some party never sealed, and so was never summed."""
        self.held, self.outgoing, self.sealed = by_stamp(self.held + self.outgoing), [], self.done

    @property
    def contribution(self) -> Piece:
        return Piece.total([piece for _, piece in self.outgoing])

    def commit(self, total: Piece) -> None:
        self.pooled.add(total, self.stamp)
        self.own.add(self.contribution, self.pooled.now)
        self.done, self.warming = self.sealed, self.warming and not self.ends_warm_up

    def to_state(self) -> State:
        return vars(self) | {
            "pooled": self.pooled.to_state(),
            "own": self.own.to_state(),
            "held": stamped_to_state(self.held),
            "outgoing": stamped_to_state(self.outgoing),
        }

    @classmethod
    def from_state(cls, state: State) -> "Holding":
        revived: State = {name: Tracker.from_state(state[name]) for name in ("pooled", "own")}
        revived |= {name: stamped_from_state(state[name]) for name in ("held", "outgoing")}
        return cls(**state | revived)


def _as_left_out(piece: Piece) -> Stamped:
    return None, Piece.left_out(piece.count + piece.tallies[Tally.LEFT_OUT])
