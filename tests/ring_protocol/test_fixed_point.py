from fractions import Fraction

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from ring_protocol import fixed_point
from ring_protocol.errors import RangeError
from ring_protocol.limits import MAX_PARTIES
from tests.ring_protocol.table import as_integers

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=200)
TOP = float(np.nextafter(fixed_point.LARGEST, 0))
EDGES = [0.0, -0.0, 0.5, -0.5, 1.5, 2.5, -1.5, 2.0**-64, -(2.0**-64), 2.0**-66, -5e-324, 1 - 2.0**-53, TOP, -TOP]
floats = st.floats(-TOP, TOP) | st.floats(-2, 2) | st.sampled_from(EDGES)
limbs = st.integers(0, 2**64 - 1) | st.sampled_from([0, 1, 2**63 - 1, 2**63, 2**64 - 1])
wide = st.builds(lambda low, high: low + (high << 64), limbs, limbs)


def residues(integers):
    return np.array([[n % 2**64 for n in integers], [n >> 64 for n in integers]], np.uint64)


@seeded
@given(st.lists(floats, min_size=1, max_size=8))
@example(EDGES)
def test_encoding_is_the_nearest_integer(values):
    expected = [round(Fraction(value) * 2**64) % 2**128 for value in values]
    assert as_integers(fixed_point.encode(np.array(values))) == expected


@seeded
@given(st.lists(st.tuples(wide, wide), min_size=1, max_size=8))
def test_adding_and_subtracting_carry_as_python_integers_do(pairs):
    left, right = zip(*pairs, strict=True)
    total, difference = residues(left), residues(left)
    fixed_point.add(total, residues(right))
    fixed_point.subtract(difference, residues(right))
    assert as_integers(total) == [(a + b) % 2**128 for a, b in pairs]
    assert as_integers(difference) == [(a - b) % 2**128 for a, b in pairs]


@seeded
@given(st.lists(floats, min_size=3, max_size=50))
@example([TOP] * MAX_PARTIES)
@example([-TOP] * MAX_PARTIES)
@example([1e16, 1e-3, -1e16])
def test_a_total_is_within_one_unit_in_the_last_place_of_the_exact_sum(values):
    total = fixed_point.encode(np.zeros(1))
    for value in values:
        fixed_point.add(total, fixed_point.encode(np.array([value])))
    exact = sum(map(Fraction, values))
    error = abs(Fraction(fixed_point.decode(total)[0]) - exact)
    assert error <= Fraction(np.spacing(abs(float(exact)))) + Fraction(len(values), 2**65)


@seeded
@given(floats.filter(lambda value: abs(value) >= 2.0**-12))
def test_ordinary_floats_come_back_unchanged(value):
    assert fixed_point.decode(fixed_point.encode(np.array([value])))[0] == value


@pytest.mark.parametrize(
    ("vector", "words"),
    [
        (np.array([1.0, np.nan]), "NaN or infinite"),
        (np.array([-np.inf, 1.0]), "NaN or infinite"),
        (np.array([2.0**56]), "could overflow"),
        (np.array([1.0, -(2.0**56)]), "could overflow"),
        (np.array([1], np.int64), "uint64 or float64"),
        (np.zeros((2, 2)), "flat"),
    ],
)
def test_what_cannot_be_summed_exactly_is_refused(vector, words):
    with pytest.raises(RangeError, match=words):
        fixed_point.check(vector)
