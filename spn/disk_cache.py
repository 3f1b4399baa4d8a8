"""Files in the user's cache folder. Each is written whole with a checksum, and a damaged one counts as missing."""

from __future__ import annotations

import hashlib
import os
from contextlib import suppress
from pathlib import Path

import platformdirs

_CHECKSUM_BYTES = hashlib.sha256().digest_size


def root() -> Path:
    chosen = os.environ.get("SPN_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR")
    return Path(os.path.abspath(chosen or platformdirs.user_cache_dir("spn")))


def digest(key: object) -> str:
    """For a file's name."""
    return hashlib.sha256(repr(key).encode()).hexdigest()[:16]


def read(path: Path) -> bytes | None:
    with suppress(OSError):
        content = path.read_bytes()
        checksum, data = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        if checksum == _checksum(path, data):
            return data
    return None


def write(path: Path, data: bytes) -> None:
    """Raises OSError."""
    draft = path.with_suffix(f".{os.urandom(8).hex()}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(_checksum(path, data) + data)
        draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink()


def _checksum(path: Path, data: bytes) -> bytes:
    """With the name, so that one file cannot pass for another."""
    return hashlib.sha256(f"{path.parent.name}/{path.name}".encode() + data).digest()
