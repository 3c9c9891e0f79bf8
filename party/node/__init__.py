"""The node: one owner's side of a round, and the transports that carry its envelopes."""
