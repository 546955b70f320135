"""Keys of the random streams."""

import hashlib
import json
from typing import Any

from fastsim.core.parameters import canonical


def digest(*parts: Any) -> bytes:
    """A hash of plain values that ignores the order of keys, and in which 20.0 is 20."""
    text = json.dumps(canonical(parts), sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).digest()


def stream_key(*parts: Any) -> int:
    """The 64-bit Philox key for a seed and the names that set one stream apart from all others."""
    return int.from_bytes(digest(*parts)[:8], "little")
