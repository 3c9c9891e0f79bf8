"""The ways the protocol can fail. No message here quotes a key, a mask or a value."""


class ProtocolError(Exception):
    """The base of this package's errors. Raised as itself, it is a mistake of the local caller."""


class IdentityError(ProtocolError):
    """A key, certificate, name, address or list of members that cannot be used."""


class RangeError(ProtocolError):
    """A vector that cannot be summed exactly."""


class PeerError(ProtocolError):
    """A message that is malformed, forged or out of turn."""
