"""Machine code on disk, in a folder that is named after everything the code depends on.

Numba's own cache looks only at a kernel's own file, and passes over a folder that is read-only.
This module does not import Numba, so a solve can ask it what has been compiled.
"""

import hashlib
import os
import platform
import shutil
import sys
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

PACKAGE = Path(__file__).parents[2]
# Kernels, their subroutines and their constants come from these folders only.
SOURCE_FOLDERS = ("backends/numpy", "vertex")
FOLDER_VARIABLE = "NUMBA_CACHE_DIR"
# Those of Numba's settings that change the machine code, besides the processor.
SETTINGS = ("OPT", "BOUNDSCHECK", "DEBUGINFO", "ENABLE_AVX", "LOOP_VECTORIZE", "SLP_VECTORIZE")
CHECKSUM_BYTES = hashlib.sha256().digest_size
IN_PACKAGE = PACKAGE / "__pycache__"


def digest_of(*parts: object) -> str:
    """Short, for the sake of Windows' limit on paths."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def sources(folder: str) -> list[bytes]:
    """An editor's lock file may be a link to nowhere."""
    paths = sorted((PACKAGE / folder).rglob("*.py"))
    return [path.read_bytes() for path in paths if path.is_file()]


def _digest_of_sources() -> str:
    return digest_of(*(hashlib.sha256(b"".join(sources(f))).digest() for f in SOURCE_FOLDERS))


# Taken on import, since the files may change under a process that has loaded them.
_PREFIX = f"kernels-{_digest_of_sources()}-"


@cache
def processor() -> tuple[str, str]:
    """The name and the features that code is made for, chosen as Numba chooses them."""
    from llvmlite import binding as llvm

    name = os.environ.get("NUMBA_CPU_NAME", llvm.get_host_cpu_name())
    features = ""
    if name.lower() != "generic":
        with suppress(RuntimeError):  # on some systems LLVM cannot tell
            features = llvm.get_host_cpu_features().flatten()
    return name, os.environ.get("NUMBA_CPU_FEATURES", features)


def find(name: str) -> Path | None:
    """The first folder that has a file of this name."""
    return next((folder for folder in _folders() if os.access(folder / name, os.R_OK)), None)


def load(name: str) -> bytes | None:
    """A file begins with the checksum of the rest, so that one which is damaged is not run."""
    for folder in _folders():
        with suppress(OSError):
            content = (folder / name).read_bytes()
            if content[:CHECKSUM_BYTES] == hashlib.sha256(content[CHECKSUM_BYTES:]).digest():
                return content[CHECKSUM_BYTES:]
    return None


def save(name: str, content: bytes) -> None:
    """If that is possible, and the sources are still those that the folder is named after."""
    if _PREFIX.endswith(f"-{_digest_of_sources()}-"):
        save_unchecked(name, content)


def save_unchecked(name: str, content: bytes) -> None:
    """For a file that is named after all its own source, which saves reading the package's."""
    if (folder := writable_folder()) is None:
        return
    draft = folder / f"{uuid.uuid4().hex}.tmp"
    with suppress(OSError):
        try:
            draft.write_bytes(hashlib.sha256(content).digest() + content)
            draft.replace(folder / name)
        finally:
            draft.unlink(missing_ok=True)


def add_to_tally(name: str, count: int) -> int:
    """A count that processes share, as the length of a file. Returns its new value."""
    if (folder := writable_folder()) is not None:
        with suppress(OSError), (folder / name).open("ab") as tally:
            tally.write(bytes(count))
            return tally.tell()
    return 0


@contextmanager
def locked(name: str) -> Iterator[None]:
    """Against other processes, where the file system has locks. A process's end frees its locks."""
    from filelock import FileLock

    with ExitStack() as stack:
        if (folder := writable_folder()) is not None:
            with suppress(OSError, NotImplementedError):
                stack.enter_context(FileLock(folder / name))
        yield


def remove_outdated() -> None:
    """Only from the package's folder. Other installations may share the other places."""
    for folder in IN_PACKAGE.glob("kernels-*"):
        if not folder.name.startswith(_PREFIX):
            shutil.rmtree(folder, ignore_errors=True)


@cache
def writable_folder() -> Path | None:
    return next(filter(_is_writable, _folders()), None)


@cache
def _folders() -> list[Path]:
    """In the order of preference. One that the user names stands alone, if it can be written."""
    settings = [os.environ.get(f"NUMBA_{name}") for name in SETTINGS]
    # The suffix tells the builds of one Python apart, such as 3.14 and 3.14t.
    python = (EXTENSION_SUFFIXES[0], platform.machine())
    tools = (python, *map(_version, ("numpy", "numba", "llvmlite")))
    name = _PREFIX + digest_of(tools, processor(), settings)
    usual = [place / name for place in (IN_PACKAGE, *_users_place())]
    if not (named := os.environ.get(FOLDER_VARIABLE)):
        return usual
    folder = Path(named).absolute() / "gpuipm" / name
    return [folder] if _is_writable(folder) else [folder, *usual]


def _version(package: str) -> str:
    """Without importing it, unless a bundler has left its metadata out."""
    from importlib import import_module, metadata

    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return str(import_module(package).__version__)


def _users_place() -> list[Path]:
    """Empty for a user without a home."""
    variable = "LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME"
    usual = "~/Library/Caches" if sys.platform == "darwin" else "~/.cache"
    with suppress(RuntimeError):
        return [Path(os.environ.get(variable) or usual).expanduser() / "gpuipm"]
    return []


def _is_writable(folder: Path) -> bool:
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        probe = folder / f"{uuid.uuid4().hex}.tmp"
        probe.touch()
        probe.unlink()
        return True
    return False
