from pathlib import Path

from tests.release.surface import surface


def test_the_public_surface_is_the_pinned_one():
    pinned, present = set(Path(__file__).with_name("surface.txt").read_text().splitlines()), set(surface())
    assert not pinned - present, "These were released, and programs may rely on them."
    assert not present - pinned, "These would be supported for good. If that is meant, add them to surface.txt."
