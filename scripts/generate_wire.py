"""Regenerate ring_protocol/wire/ from proto/, with the grpcio-tools pinned in pyproject.toml.

Usage: python scripts/generate_wire.py [OUTPUT_ROOT]
"""

import sys
from pathlib import Path

from grpc_tools import protoc

ROOT = Path(__file__).resolve().parent.parent
PACKAGE = "ring_protocol/wire"


def generate(output_root: Path) -> None:
    # Mapping proto/ onto the package's path makes the generated imports absolute.
    include = f"--proto_path={PACKAGE}={ROOT / 'proto'}"
    messages = [f"--python_out={output_root}", f"--pyi_out={output_root}"]
    sources = [f"{PACKAGE}/{path.name}" for path in sorted((ROOT / "proto").glob("*.proto"))]
    services = [f"{PACKAGE}/link.proto", f"{PACKAGE}/combiner.proto"]
    for arguments in ([*messages, *sources], [f"--grpc_python_out={output_root}", *services]):
        if protoc.main(["protoc", include, *arguments]):
            sys.exit("protoc failed.")


if __name__ == "__main__":
    generate(Path(sys.argv[1]) if len(sys.argv) > 1 else ROOT)
