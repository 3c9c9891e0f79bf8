from dataclasses import replace

import pytest

from ring_protocol.errors import IdentityError, PeerError
from ring_protocol.identity import Consortium, Identity, Member

A, B, C = map(Identity.generate, "abc")


def test_an_identity_survives_pem_and_its_signature_serves_one_purpose():
    signature = Identity.from_pem(A.to_pem()).sign("offer", b"body")
    A.member().verify("offer", b"body", signature)
    for member, purpose, body in [(B, "offer", b"body"), (A, "reply", b"body"), (A, "offerb", b"ody")]:
        with pytest.raises(PeerError):
            member.member().verify(purpose, body, signature)


def test_the_fingerprint_follows_keys_but_not_order_or_addresses():
    consortium = Consortium("x", (A.member(), B.member()))
    assert Consortium("x", (B.member("host:1"), A.member())).fingerprint == consortium.fingerprint
    others = [
        replace(consortium, name="y"),
        replace(consortium, relay=C.member("host:1")),
        Consortium("x", (A.member(), Identity.generate("b").member())),
    ]
    assert len({each.fingerprint for each in [consortium, *others]}) == 4


def test_a_second_certificate_cannot_be_smuggled_into_the_trust_roots():
    assert Member("a", A.certificate + B.certificate).certificate == A.certificate


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda: Identity.generate("a/b"), "cannot be a member's name"),
        (lambda: Identity.from_pem(A.key_pem + B.certificate), "does not belong"),
        (lambda: Identity.from_pem(A.certificate), "private key"),
        (lambda: Member("b", A.certificate), "another name"),
        (lambda: Member("a", b"text"), "no readable"),
        (lambda: A.member("unix:/tmp/socket"), "HOST:PORT"),
        (lambda: A.member("host:70000"), "HOST:PORT"),
        (lambda: Consortium("x", (A.member(), Identity.generate("A").member())), "same name"),
        (lambda: Consortium("x", (A.member(),), B.member()), "needs an address"),
        (lambda: Consortium("x", (A.member(),)).holder_of(B.certificate), "not in the consortium"),
    ],
)
def test_unusable_identities_are_refused(attempt, words):
    with pytest.raises(IdentityError, match=words):
        attempt()
