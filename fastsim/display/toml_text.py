"""Study files that people can read and edit, from plain values."""

import re
from collections.abc import Mapping
from typing import Any

import tomli_w

_INNERMOST_LIST = re.compile(r"\[\n((?: +[^\[\]{}\n]+,\n)+) *\]")


def as_toml(study: Mapping[str, Any]) -> str:
    """With each innermost list on one line, where the library gives every number its own."""
    return _INNERMOST_LIST.sub(
        lambda found: f"[{' '.join(line.strip() for line in found[1].split(chr(10)))[:-2]}]",
        tomli_w.dumps(study, multiline_strings=True),
    )
