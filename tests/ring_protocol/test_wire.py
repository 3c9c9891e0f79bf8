import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def test_the_generated_code_is_current(tmp_path):
    if f"grpcio-tools=={version('grpcio-tools')}" not in (ROOT / "pyproject.toml").read_text():
        pytest.skip("Another generator than the pinned one writes other text.")
    subprocess.run([sys.executable, ROOT / "scripts/generate_wire.py", tmp_path], check=True)

    def files(root):
        return {path.name: path.read_text() for path in (root / "ring_protocol/wire").glob("*_pb2*")}

    assert files(tmp_path) == files(ROOT), "Run scripts/generate_wire.py."
