"""Writing a file so that a failure leaves the old one whole."""

import os
import secrets
from contextlib import suppress
from pathlib import Path


def write_atomically(path: str | os.PathLike[str], content: bytes) -> None:
    """Write to a neighbouring file, then rename it over the target."""
    target = Path(path).expanduser().resolve()
    if target.is_dir():
        raise IsADirectoryError(f"Cannot write {path}: it is a folder. Add a file name.")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: create the folder {target.parent} first.")
    draft = target.with_name(f".{secrets.token_hex(4)}.part")
    try:
        with open(draft, "xb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(draft, target)
    except OSError as error:
        cure = ""
        if isinstance(error, PermissionError):
            # Windows refuses to replace a file that is open, in this program or another.
            cure = " Close it wherever it is open, or choose a place that you can write to."
        reason = error.strerror or error
        raise OSError(error.errno, f"Cannot write {path}: {reason}.{cure}") from error
    finally:
        with suppress(OSError):
            draft.unlink()
