"""Writing a file so that a crash leaves the old one or the new one, never a part."""

import os
import tempfile
from pathlib import Path

from vb_core.errors import InputError


def write_whole(path: Path, data: bytes, *, public: bool = False) -> None:
    """The file is readable by its owner alone from its first byte, unless it is `public`."""
    try:
        handle, draft = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.")
        try:
            with os.fdopen(handle, "wb") as file:
                file.write(data)
                file.flush()
                os.fsync(handle)
            if public:
                os.chmod(draft, 0o644)
            os.replace(draft, path)
        finally:
            Path(draft).unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"{path} cannot be written: {error.strerror}.", public="A file could not be written."
        ) from None


def make_private_folder(folder: Path) -> None:
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"The folder {folder} cannot be made: {error.strerror}.", public="A folder could not be made."
        ) from None
