"""Chooses the transport. The consortium file decides, so members cannot disagree."""

from party.node.post import Post, Seat
from party.node.relay_post import RelayPost
from party.node.ring_post import RingPost


def open_post(seat: Seat, endpoint: str) -> Post:
    return (RelayPost if seat.consortium.relay else RingPost)(seat, endpoint)
