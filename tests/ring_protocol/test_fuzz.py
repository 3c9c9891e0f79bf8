"""Seeded mutations of real messages. A decoder may accept or raise a PeerError, and nothing else."""

import copy
import random

import numpy as np
import pytest

from ring_protocol.decoding import decode
from ring_protocol.errors import IdentityError, PeerError
from ring_protocol.handshake import Invitee, Inviter
from ring_protocol.identity import Member
from ring_protocol.limits import MAX_FRAME_BYTES
from ring_protocol.roster import Candidate
from ring_protocol.summation import Summation
from ring_protocol.wire.link_pb2 import Envelope, Signed
from ring_protocol.wire.round_pb2 import Message, Proposal
from tests.ring_protocol.table import candidates, members, rings

IDENTITIES, CONSORTIUM = members(3)
PARTY = IDENTITIES["p00"]


def mutations(data, count):
    rng = random.Random(len(data))
    for _ in range(count):
        mutant = bytearray(data)
        for _ in range(rng.choice([1, 1, 1, 2, 6])):
            at, run = rng.randrange(len(mutant) + 1), rng.choice([1, 1, 1, 4, 30])
            new = rng.choice([rng.randbytes(run), rng.randbytes(run), b"\xff" * run, b"", bytes(mutant[:run]) * 2])
            mutant[at : at + run] = new
        yield bytes(mutant)


def outcomes(data, read, count=1500, refusal=PeerError):
    read(data)
    accepted = []
    for mutant in mutations(data, count):
        try:
            accepted.append(read(mutant))
        except refusal as error:
            assert str(error).isprintable()
    assert len(accepted) < count
    return accepted


def resigned(name, kind, body):
    """As a member that has its own key but a broken program would send it."""
    return Signed(body=body, signature=IDENTITIES[name].sign(f"sumfit.{kind}", body))


def test_invitations():
    envelope = Inviter(IDENTITIES["hub"], CONSORTIUM, bytes(16), "p00").envelope

    def read(data):
        return Invitee(PARTY, CONSORTIUM, decode(Envelope, data)).accept()[1].peer

    def read_body(body):
        envelope.invitation.CopyFrom(resigned("hub", "Invitation", body))
        return read(envelope.SerializeToString())

    peers = outcomes(envelope.SerializeToString(), read) + outcomes(envelope.invitation.body, read_body)
    assert set(peers) <= {envelope.sender}


def test_replies():
    inviter = Inviter(IDENTITIES["hub"], CONSORTIUM, bytes(16), "p00")
    reply, _ = Invitee(PARTY, CONSORTIUM, inviter.envelope).accept()
    outcomes(reply.SerializeToString(), lambda data: inviter.complete(decode(Envelope, data)))
    outcomes(reply.reply.body, lambda body: inviter.complete(Envelope(reply=resigned("p00", "Reply", body))))


def test_a_sealed_envelope_opens_unchanged_or_not_at_all():
    first, second, _ = rings(3)
    message, channel = Message(progress="census"), second.channel(first.name)
    sealed = first.channel(second.name).seal(message).SerializeToString()
    opened = outcomes(sealed, lambda data: copy.copy(channel).open(decode(Envelope, data)), 4000)
    assert all(each == message for each in opened)


def test_proposals():
    proposal = Message(proposal=Proposal(roster=["p00", "p01", "p02"], model="{}", dataset="d", min_cell=5))
    rosters = outcomes(
        proposal.SerializeToString(),
        lambda data: Candidate(PARTY, CONSORTIUM, bytes(16), "hub", decode(Message, data).proposal).roster,
    )
    assert set(rosters) == {("p00", "p01", "p02")}


def test_offers():
    parties = candidates(3)
    offers = [party.offer(5, 100) for party in parties.values()]
    party, start = parties["p00"], Message(start={"offers": offers}).SerializeToString()
    settled = outcomes(start, lambda data: party.settle(decode(Message, data).start.offers), 800)
    assert all(ring == party.settle(offers) for ring in settled)
    own = outcomes(offers[2].body, lambda body: party.settle([*offers[:2], resigned("p02", "Offer", body)]), 500)
    assert all(ring.min_cell >= 5 and ring.max_values <= 100 for ring in own)


@pytest.mark.parametrize("position", [0, 1])
@pytest.mark.parametrize("vector", [np.ones(3), np.ones(3, np.uint64)], ids=["floats", "words"])
def test_blocks(position, vector):
    views = rings(3)
    (block,) = Summation(views[0]).begin("test", vector)

    def read(data):
        party = Summation(views[position])
        list(party.begin("test", vector))
        return party.receive(decode(Message, data))

    outcomes(block.SerializeToString(), read)


def test_certificates():
    keys = outcomes(PARTY.certificate, lambda pem: Member("p00", pem).public_key, refusal=IdentityError)
    assert all(key == PARTY.key.public_key() for key in keys)


def test_an_oversized_message_is_not_parsed():
    with pytest.raises(PeerError, match="over the limit"):
        decode(Message, bytes(MAX_FRAME_BYTES + 1))
