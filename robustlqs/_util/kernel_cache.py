"""Keeping compiled kernels on disk, so that only the first process on a machine compiles them.

Each file holds one kernel for one signature, and is named after a digest of everything that its
machine code depends on. So there is no index that could be damaged, and processes that race can
only write equivalent files. A checksum shows any damage, and the kernel is then compiled again.
"""

import hashlib
import os
import pickle
import secrets
import sys
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import serialize
from numba.core.compiler import CompileResult
from numba.misc.appdirs import AppDirs

from robustlqs._util.kernel_fingerprint import fingerprint

_BESIDE_PACKAGE = Path(__file__).parents[1] / "__pycache__"
# Windows allows 259 characters in a path. A file's name has so many of the kernel's name and of
# each digest, which keeps its path shorter than the longest that pip writes for this package.
_NAME_LENGTH, _DIGEST_LENGTH = 20, 12
_CHECKSUM_BYTES = hashlib.sha256().digest_size
# The settings of numba that change the code that it generates.
_SETTINGS = ("OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "BOUNDSCHECK", "DEBUGINFO_DEFAULT")


def cache_folders() -> list[Path]:
    """Return the folders that kernels are loaded from. They are saved in the first that allows it.

    NUMBA_CACHE_DIR replaces the folder beside the package, unless that is read-only. It may then
    hold kernels that were compiled for this user, as in a container image.
    """
    users_own = Path(AppDirs(appname="numba", appauthor=False).user_cache_dir, "robustlqs")
    # Without a home folder the path is left relative, and would follow the working directory.
    folders = [_BESIDE_PACKAGE, users_own] if users_own.is_absolute() else [_BESIDE_PACKAGE]
    if not numba.config.CACHE_DIR:
        return folders
    chosen = Path(numba.config.CACHE_DIR, "robustlqs")
    replaces = _is_writable(chosen) and _is_writable(_BESIDE_PACKAGE)
    return [chosen, *(folders[1:] if replaces else folders)]


def can_save() -> bool:
    """Tell whether a kernel that another process compiles could reach this one."""
    return any(map(_is_writable, cache_folders()))


def is_compiled(kernel: Any) -> bool:
    """Tell whether a kernel has been compiled for some signature, here or in the cache."""
    cache = getattr(kernel, "_cache", None)
    return not isinstance(cache, KernelCache) or bool(kernel.overloads) or cache.has_files()


def tell(message: str) -> None:
    """Print a note about compiling. A warning would not do, as a filter can make that an error."""
    with suppress(AttributeError, OSError, ValueError):  # A program may have no stream for errors.
        sys.stderr.write(f"{message}\n")
        sys.stderr.flush()


class KernelCache:
    """The cache of one kernel, with the methods that numba's dispatcher calls.

    No failure here is an error, since the kernel can always be compiled. A failure to save is
    reported once, because every later process would have to compile as well.
    """

    _has_reported = False

    def __init__(self, kernel: Any) -> None:
        self._kernel, self._was_found = kernel, False

    @property
    def cache_path(self) -> str:
        return str(cache_folders()[0])

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the kernel compiled for the signature, or None if no folder has it intact."""
        for folder in cache_folders():
            with suppress(Exception):
                content = (folder / self._file_name(signature)).read_bytes()
                checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
                if checksum == self._checksum(signature, payload):
                    context.refresh()
                    return CompileResult._rebuild(context, *pickle.loads(payload))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        """Write the compiled kernel into the first folder that takes it."""
        try:
            if result.library.has_dynamic_globals:
                raise ValueError(f"{self._kernel.__name__} holds an address in this process")
            payload = serialize.dumps(result._reduce())
            _save(self._file_name(signature), self._checksum(signature, payload) + payload)
        except OSError as error:
            self._report(f"{error}. Set NUMBA_CACHE_DIR to a folder that you can write to")
        except Exception as error:  # numba has changed the private parts that are used here.
            self._report(f"{error!r}. Try a release of numba before {numba.__version__}")

    def has_files(self) -> bool:
        """Tell whether any folder holds the kernel, for whatever signature."""
        for folder in () if self._was_found else cache_folders():
            with suppress(Exception):
                self._was_found |= any(n.startswith(self._prefix) for n in os.listdir(folder))
        return self._was_found

    def flush(self) -> None:
        """Do nothing: a file cannot be stale, so recompiling need not remove it."""

    @cached_property
    def _identity(self) -> str:
        """A digest of the kernel's code, of the compiler and of the processor.

        It is not found before the first call, as the kernel's module may still be running.
        """
        versions = numba.__version__, llvmlite.__version__, np.__version__
        python = sys.implementation.cache_tag, getattr(sys, "abiflags", "")
        settings = [repr(getattr(numba.config, name, None)) for name in _SETTINGS]
        processor = self._kernel.targetctx.codegen().magic_tuple()
        return fingerprint(self._kernel, versions, python, settings, processor)

    @property
    def _prefix(self) -> str:
        return f"{self._kernel.__name__[:_NAME_LENGTH]}-{self._identity[:_DIGEST_LENGTH]}-"

    def _file_name(self, signature: Any) -> str:
        return f"{self._prefix}{self._checksum(signature, b'').hex()[:_DIGEST_LENGTH]}.nbc"

    def _checksum(self, signature: Any, payload: bytes) -> bytes:
        """Cover the kernel's identity too, so that a file under another's name is refused."""
        return hashlib.sha256(f"{self._identity} {signature}".encode() + payload).digest()

    @staticmethod
    def _report(cause: str) -> None:
        if not KernelCache._has_reported:
            KernelCache._has_reported = True
            message = "robustlqs: compiled kernels cannot be saved, so each process compiles again"
            tell(f"{message}: {cause}.")


def _save(name: str, content: bytes) -> None:
    """Write a file into the first folder that takes it, or raise the error that the first gave."""
    failures = []
    for folder in cache_folders():
        draft = folder / f"{secrets.token_hex(8)}.part"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(content)
            draft.replace(folder / name)
            return
        except OSError as error:
            failures.append(error)
        finally:
            with suppress(OSError):
                draft.unlink()
    raise failures[0]


def _is_writable(folder: Path) -> bool:
    """Tell whether the folder exists or can be made, and allows this user to add files."""
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        return os.access(folder, os.W_OK | os.X_OK)
    return False
