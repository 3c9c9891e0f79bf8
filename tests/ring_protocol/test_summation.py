import math

import numpy as np
import pytest

from ring_protocol.errors import PeerError, ProtocolError, RangeError
from ring_protocol.limits import BLOCK_VALUES
from ring_protocol.wire.round_pb2 import Message
from tests.ring_protocol.table import machines, play


@pytest.mark.parametrize(("count", "size"), [(3, 0), (3, 1), (3, BLOCK_VALUES), (4, 2 * BLOCK_VALUES + 7), (50, 40)])
def test_every_party_gets_the_exact_total_bit_for_bit(count, size):
    rng, parties = np.random.default_rng(size), machines(count)
    floats = rng.normal(size=(count, size)) * 10.0 ** rng.integers(-2, 15, (count, size))
    totals = play(parties, floats)
    assert len({total.tobytes() for total in totals}) == 1
    np.testing.assert_allclose(totals[0], [math.fsum(column) for column in floats.T], rtol=3e-16, atol=2e-18)

    words = rng.integers(0, 2**64, (count, size), np.uint64)
    for total in play(parties, words):
        assert total.tolist() == [sum(column) % 2**64 for column in words.T.tolist()]
    assert len({party.done.SerializeToString() for party in parties}) == 1


def test_the_vector_is_left_as_it_was():
    words = np.ones((3, 5), np.uint64)
    play(machines(3), words)
    assert (words == 1).all()


@pytest.mark.parametrize(
    ("odd", "purpose", "words"),
    [
        (np.zeros(5), "test", r"5 numbers.*4 numbers"),
        (np.zeros(4, np.uint64), "test", r"4 counts.*4 numbers"),
        (np.zeros(4), "knots", r"knots.*test"),
    ],
)
def test_parties_that_ask_for_different_sums_stop(odd, purpose, words):
    with pytest.raises(PeerError, match=f"out of step.*{words}"):
        play(machines(3), [np.zeros(4), odd, np.zeros(4)], purposes=["test", purpose, "test"])


def test_a_neighbour_that_has_finished_is_noticed():
    first, second, _ = machines(3)
    second.begin("more", np.zeros(1))
    with pytest.raises(PeerError, match="has finished"):
        second.receive(Message(done=first.done))


def test_a_party_with_another_total_is_found_at_the_next_sum():
    parties = machines(3)
    openings = [list(party.begin("test", np.ones(2))) for party in parties]
    total = parties[0].receive(parties[2].receive(parties[1].receive(openings[0][0])))
    parties[1].receive(total)
    total.block.total = np.array([3.0, 4.0]).tobytes()
    parties[2].receive(total)
    for party in parties:
        party.finish()
    assert parties[0].done == parties[1].done != parties[2].done
    with pytest.raises(PeerError, match="different totals"):
        play(parties, np.ones((3, 2)))


def test_each_message_is_accepted_only_in_its_turn():
    """For every party and every prefix of what it should receive, each other block of the sum is refused."""
    vectors = np.zeros((3, BLOCK_VALUES + 1), np.uint64)
    seen = {}
    play(machines(3), vectors, seen)
    blocks = {(m.block.WhichOneof("values"), m.block.start): m for m in seen[0]}
    m0, m1, t0, t1 = sorted(blocks)
    allowed = {
        0: {(): {m0}, (m0,): {m1}, (m0, m1): set()},
        1: {(): {m0}, (m0,): {m1, t0}, (m0, t0): {m1}, (m0, m1): {t0}, (m0, m1, t0): {t1}, (m0, m1, t0, t1): set()},
    }
    for position, transitions in allowed.items():
        for past, expected in transitions.items():
            accepted = set()
            for key, block in blocks.items():
                party = machines(3)[position]
                list(party.begin("test", vectors[0]))
                for earlier in past:
                    party.receive(blocks[earlier])
                try:
                    party.receive(block)
                except PeerError:
                    continue
                accepted.add(key)
            assert accepted == expected, (position, past)


def test_our_own_mistakes_are_refused_before_anything_is_sent():
    party = machines(3, max_values=10)[0]
    with pytest.raises(RangeError, match="11 values, over the parties' limit of 10"):
        party.begin("test", np.zeros(11))
    with pytest.raises(RangeError, match="NaN"):
        party.begin("test", np.array([np.nan]))
    party.begin("test", np.zeros(1))
    with pytest.raises(ProtocolError, match="before the last one finished"):
        party.begin("test", np.zeros(1))
    with pytest.raises(ProtocolError, match="no sum is complete"):
        party.finish()
