"""What neighbours can learn, with pairwise masks and without."""

import numpy as np

from ring_protocol import fixed_point
from ring_protocol.identity import digest
from ring_protocol.masks import Keystream, PairwiseMasks
from ring_protocol.summation import Summation
from tests.ring_protocol.table import machines, play, rings

SIZE = 2000
VECTORS = np.random.default_rng(1).integers(1, 1000, (4, SIZE)).astype(float)


def masked(messages):
    return np.frombuffer(messages[0].block.masked, np.uint64).reshape(2, -1).copy()


def what_the_neighbours_read(views, victim):
    """Parties 0 and 2 subtract what went into the victim from what came out, then every mask they hold."""
    seen = {}
    play([Summation(ring) for ring in views], VECTORS, seen)
    added = masked(seen[victim])
    fixed_point.subtract(added, masked(seen[victim - 1]))
    name, step = views[victim].name, digest("0", "test", str(SIZE), "1")
    for neighbour in (views[0], views[2]):
        PairwiseMasks(neighbour.name, {name: neighbour.secrets[name]}, step).apply(added)
    return added


def test_without_pairwise_masks_two_neighbours_read_the_party_between_them(monkeypatch):
    monkeypatch.setattr(PairwiseMasks, "apply", lambda self, residues: None)
    assert (fixed_point.decode(what_the_neighbours_read(rings(4), 1)) == VECTORS[1]).all()


def test_with_pairwise_masks_they_read_noise():
    read = what_the_neighbours_read(rings(4), 1)
    assert not (fixed_point.decode(read) == VECTORS[1]).any()
    ones = np.unpackbits(read.view(np.uint8).reshape(2, SIZE, 8), axis=2).mean(axis=1)
    assert np.abs(ones - 0.5).max() < 0.08  # Seven standard errors, for each of the 128 bits.


def test_that_attack_uses_all_they_have_and_yields_the_sum_of_those_outside():
    """The control: only the mask between the two outsiders stood in the attack's way."""
    views = rings(4)
    both = what_the_neighbours_read(views, 1)
    fixed_point.add(both, what_the_neighbours_read(views, 3))
    assert (fixed_point.decode(both) == VECTORS[1] + VECTORS[3]).all()


def test_the_offset_alone_hides_the_first_party(monkeypatch):
    monkeypatch.setattr(PairwiseMasks, "apply", lambda self, residues: None)
    seen = {}
    play(machines(4), VECTORS, seen)
    assert not (fixed_point.decode(masked(seen[0])) == VECTORS[0]).any()


def test_masks_are_fresh_for_every_sum_and_every_round():
    added = []
    for parties in (machines(4), machines(4)):
        for _ in range(2):
            seen = {}
            play(parties, VECTORS, seen)
            added.append(masked(seen[1]))
            fixed_point.subtract(added[-1], masked(seen[0]))
    assert np.unique(added).size == np.size(added)


def test_the_keystream_is_aes_256_in_counter_mode():
    # head -c 32 /dev/zero | openssl enc -aes-256-ctr -K 00...00 -iv 00...00 | xxd -p
    stream = Keystream(bytes(32))
    assert stream.take((2, 1)).tobytes().hex() == "dc95c078a2408989ad48a21492842087"
    assert stream.take((1, 2)).tobytes().hex() == "530f8afbc74536b9a963b4f1c4cb738b"
