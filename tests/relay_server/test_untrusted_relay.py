"""Real nodes behind a relay that records or meddles with what it carries."""

import contextlib
import itertools
import threading
from collections import Counter

import numpy as np
import pytest

import sumfit
from relay_server.relay import Relay
from ring_protocol.decoding import sign
from ring_protocol.envelopes import Channel
from ring_protocol.keys import EphemeralKey
from ring_protocol.wire.link_pb2 import Envelope, Invitation, Reply
from tests.end_to_end.cluster import Cluster, wait_until
from tests.end_to_end.owners import FORMULA, write_tables
from tests.end_to_end.rigged_node import RIGGED, toy_round, vector_of
from vb_core.errors import RoundError

TIMEOUT = 5


class Meddler(Relay):
    def __init__(self, *arguments):
        self._meddling, self._meddle, self._rounds, self._earlier = threading.Lock(), None, set(), set()
        super().__init__(*arguments)

    def meddle(self, meddle):
        """`meddle` turns each envelope of a round yet to come into those that are delivered.

        A round that has stopped may still have envelopes on their way, and an attack must not be spent on one.
        """
        with self._meddling:
            self._meddle, self._earlier = meddle, set(self._rounds)

    def forward(self, envelope, source):
        with self._meddling:
            self._rounds.add(envelope.round)
            spared = self._meddle is None or envelope.round in self._earlier
            for each in [envelope] if spared else self._meddle(envelope):
                super().forward(each, source)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    folder = tmp_path_factory.mktemp("untrusted")
    members = Cluster(folder, write_tables(folder), "relay", node=RIGGED, max_rounds=50)
    with contextlib.closing(members):
        members.relay = Meddler(members.identities["relay"], members.consortium, members.consortium.relay.address)
        try:
            members.start(*members.parties)
            yield members
        finally:
            members.relay.stop()


@pytest.fixture(autouse=True)
def honest_again(cluster):
    yield
    cluster.relay.meddle(None)


def record(cluster):
    carried = []
    cluster.relay.meddle(lambda envelope: carried.append(envelope) or [envelope])
    return carried


def joined(envelopes):
    return b"".join(envelope.SerializeToString() for envelope in envelopes)


def test_no_formula_label_or_result_is_in_what_it_carried(cluster, monkeypatch):
    opened, unseal = [], Channel.open
    monkeypatch.setattr(Channel, "open", lambda *given: opened.append(unseal(*given)) or opened[-1])
    carried = record(cluster)
    fit = sumfit.run(FORMULA, cluster.config())
    assert fit.to_dict()["n"] == 900

    recording, result = joined(carried), b"".join(message.result_part for message in opened)
    assert len(recording) > len(result) > 1000
    for secret in (b"knots=6", b"wardname", b"gaussian", b"default", b"summary", result[:12], result[500:512]):
        assert secret not in recording
    sealed = np.frombuffer(b"".join(envelope.sealed.ciphertext for envelope in carried), np.uint8)
    expected = sealed.size / 256
    assert ((np.bincount(sealed, minlength=256) - expected) ** 2 / expected).sum() < 450  # χ² on 255 degrees.


def test_no_vector_or_total_is_in_what_it_carried(cluster):
    carried = record(cluster)
    toy_round(cluster, 500)
    recording, vectors = joined(carried), [vector_of(name, 500) for name in cluster.parties]
    assert len(recording) > 3 * 16 * 500 + 2 * 8 * 500
    for value in np.concatenate([*vectors, sum(vectors)]):
        assert value.tobytes() not in recording
        assert (int(value * 2**64) % 2**128).to_bytes(16, "little") not in recording


def altered(envelope):
    copy = Envelope.FromString(envelope.SerializeToString())
    kind = copy.WhichOneof("content")
    part, field = getattr(copy, kind), "ciphertext" if kind == "sealed" else "body"
    data = getattr(part, field)
    setattr(part, field, data[:-1] + bytes([data[-1] ^ 1]))
    return copy


def misrouted(envelope):
    copy = Envelope.FromString(envelope.SerializeToString())
    copy.recipient = next(name for name in "abc" if name not in (envelope.sender, envelope.recipient))
    return copy


# Each gives what is delivered in an envelope's place, and what is held until after its sender's next.
ATTACKS = {
    "alter": lambda envelope: ([altered(envelope)], []),
    "replay": lambda envelope: ([envelope, envelope], []),
    "reorder": lambda envelope: ([], [envelope]),
    "drop": lambda envelope: ([], []),
    "misroute": lambda envelope: ([misrouted(envelope)], []),
}


def attack_once(cluster, attack, chosen):
    """Run a round in which the first envelope that `chosen` picks is attacked. Gives the abort, if any."""
    attacked, held = [], {}

    def meddle(envelope):
        route = (envelope.round, envelope.sender, envelope.recipient)
        if attacked or not chosen(envelope):
            return [envelope, *held.pop(route, [])]
        attacked.append(envelope)
        now, held[route] = attack(envelope)
        return now

    cluster.relay.meddle(meddle)
    try:
        toy_round(cluster, 1000, seat=cluster.seat(timeout=TIMEOUT))  # Which checks the total, if there is one.
    except RoundError as error:
        assert attacked, error
        return str(error)
    return None if attacked else "not attacked"


@pytest.mark.parametrize("attack", ATTACKS)
@pytest.mark.parametrize("length", [16_000, 8_000], ids=["masked", "total"])
def test_meddling_with_a_sum_is_a_clear_abort(cluster, attack, length):
    outcome = attack_once(cluster, ATTACKS[attack], lambda e: 0 <= len(e.sealed.ciphertext) - length < 200)
    # A total's copy may arrive when nobody is listening any more.
    assert "on its way" in outcome if outcome else (attack, length) == ("replay", 8_000)


@pytest.mark.slow
@pytest.mark.timeout(600)
@pytest.mark.parametrize("attack", ATTACKS)
def test_meddling_with_any_envelope_gives_the_right_total_or_an_abort(cluster, attack):
    outcomes = Counter()
    for position in itertools.count():
        passing = itertools.count()
        outcome = attack_once(cluster, ATTACKS[attack], lambda _, n=passing, at=position: next(n) == at)
        if outcome == "not attacked":
            break
        assert outcome is None or any(words in outcome for words in ("on its way", "did not answer", "signature"))
        outcomes["aborted" if outcome else "right"] += 1
    print(attack, outcomes)
    assert outcomes["aborted"] > 20


@pytest.mark.parametrize("resign", [False, True])
def test_a_swapped_key_in_a_reply_is_caught(cluster, resign):
    def swap(envelope):
        reply = Reply.FromString(envelope.reply.body)
        reply.public_key = EphemeralKey().public
        forged = sign(cluster.identities["relay"], reply)
        envelope.reply.body, envelope.reply.signature = forged.body, (forged if resign else envelope.reply).signature
        return [envelope], []

    assert "does not bear its signature" in attack_once(cluster, swap, lambda e: e.HasField("reply"))


def test_a_swapped_key_in_an_invitation_is_ignored(cluster):
    def swap(envelope):
        invitation = Invitation.FromString(envelope.invitation.body)
        invitation.public_key = EphemeralKey().public
        forged = Envelope.FromString(envelope.SerializeToString())
        forged.invitation.CopyFrom(sign(cluster.identities["relay"], invitation))
        return [forged, envelope], []

    assert attack_once(cluster, swap, lambda e: e.HasField("invitation") and e.recipient == "b") is None
    assert "Ignored an invitation" in cluster.log("b")


def test_a_whole_recorded_round_played_again_is_refused(cluster):
    carried = record(cluster)
    toy_round(cluster)
    old = list(carried)
    label = old[0].round[:4].hex()
    wait_until(lambda: all(f"{label} is done" in cluster.log(name) for name in "abc"))
    assert attack_once(cluster, lambda envelope: ([*old, envelope], []), lambda e: e.HasField("invitation")) is None
    for name in "abc":
        assert f"Refused round {label}" in cluster.log(name)
        assert cluster.log(name).count(f"{label}: hub asks") == 1
