"""The errors that users see. Each names the place, the cause and the way out."""


class SumfitError(Exception):
    """The base of every error that sumfit raises on purpose.

    `public` is the wording that another organisation may read. Give it whenever the message quotes a
    value, a path or a count from one owner's rows.
    """

    exit_status = 1

    def __init__(self, message: str, public: str | None = None) -> None:
        super().__init__(message)
        self.public = message if public is None else public


class InputError(SumfitError):
    """A formula, table, setting or stored file that cannot be used as it is."""

    exit_status = 2


class PolicyError(SumfitError):
    """A party's policy refused the round."""

    exit_status = 3


class RoundError(SumfitError):
    """A round stopped: a party was unreachable, too slow, or broke the protocol."""
