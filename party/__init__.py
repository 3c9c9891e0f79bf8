"""One owner: its tables, policy, ledger and node."""
