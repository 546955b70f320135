"""Keys of the random streams."""

import hashlib
import json
from typing import Any

from fastsim.core.parameters import canonical

_ENCODER = json.JSONEncoder(sort_keys=True, separators=(",", ":"))


def as_text(value: Any) -> str:
    """A plain value as JSON that ignores the order of keys, and in which 20.0 is 20."""
    return _ENCODER.encode(canonical(value))


def digest(*parts: Any) -> bytes:
    return digest_of_texts(*map(as_text, parts))


def digest_of_texts(*texts: str) -> bytes:
    """The same as `digest`, from parts that have been through `as_text`."""
    return hashlib.sha256(f"[{','.join(texts)}]".encode()).digest()


def key_of(hashed: bytes) -> int:
    return int.from_bytes(hashed[:8], "little")


def stream_key(*parts: Any) -> int:
    """The 64-bit Philox key for a seed and the names that set one stream apart from all others."""
    return key_of(digest(*parts))
