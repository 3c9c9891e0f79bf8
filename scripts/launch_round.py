"""A coordinator written on the public API: copy it as the start of your own.

Usage: python scripts/launch_round.py MODEL [--config FILE] [--party NAME ...] [--wait SECONDS] [--out FILE]
"""

import argparse
import json
import sys

import sumfit


def main() -> int:
    parser = argparse.ArgumentParser(description="Launch a round and print its result as JSON.")
    parser.add_argument("model", help="a formula, or a TOML file holding one")
    parser.add_argument("--config", help="this member's sumfit.toml, if it is not in the current folder")
    parser.add_argument("--party", action="append", help="a member who takes part; by default, all with data")
    parser.add_argument("--wait", type=float, default=0, help="seconds to wait for owners to approve")
    parser.add_argument("--out", help="where to save the fit")
    given = parser.parse_args()
    try:
        fit = sumfit.run(given.model, given.config, parties=given.party, wait=given.wait)
        print(json.dumps(fit.to_dict(), indent=2))
        if given.out:
            fit.save(given.out)
    except sumfit.SumfitError as error:
        print(f"Error: {error}", file=sys.stderr)
        return error.exit_status
    return 0


if __name__ == "__main__":
    sys.exit(main())
