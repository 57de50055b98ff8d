"""Telling whether two processes run the same release of the package."""

import hashlib
from collections.abc import Iterator
from functools import cache
from importlib import resources
from importlib.resources.abc import Traversable

from robustlqs.version import __version__


@cache
def release() -> str:
    """Return the version number and a digest of the source, since many commits share a number."""
    digest = hashlib.sha256()
    for source in _sources(resources.files("robustlqs")):
        # A checkout on Windows may end its lines differently, and is still the same release.
        digest.update(source.read_bytes().replace(b"\r\n", b"\n"))
    return f"{__version__}+{digest.hexdigest()[:12]}"


def _sources(folder: Traversable) -> Iterator[Traversable]:
    """Yield the modules of a package and of its subpackages, in the same order on any system."""
    for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
        if entry.name.endswith(".py") and entry.name.removesuffix(".py").isidentifier():
            yield entry
        elif entry.is_dir() and (entry / "__init__.py").is_file():
            yield from _sources(entry)
