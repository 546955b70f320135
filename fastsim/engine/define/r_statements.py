"""The top-level statements of a user's R files: which of them a function needs, and their hash.

As with Python, comments, layout and unrelated functions are left out. This is only a first check,
and a run folder's witnesses show what it misses.
"""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from fastsim.core.streams import digest

_ASSIGNING = ("`<-", "`=", "`<<-")
_ATTACHING = ("`library", "`require")
_QUIET = ("`suppressMessages", "`suppressPackageStartupMessages", "`suppressWarnings", "`invisible")
# The conditions under which an R file runs as a program of its own.
_MAIN = re.compile(r"\( `if (\( `== \( `sys\.nframe \) (double|integer) 0 \)|\( `interactive \))")


class Statement(NamedTuple):
    """`tokens` are as files.R makes them. The lines count from 1."""

    file: str
    first: int
    last: int
    tokens: list[str]

    @property
    def target(self) -> str | None:
        """The name that it assigns to, or to a part of."""
        if self.tokens[0] != "(" or self.tokens[1] not in _ASSIGNING:
            return None
        at = 2
        while self.tokens[at] == "(" or self.tokens[at][0] == "=":
            at += 1 + (self.tokens[at] == "(")
        return self.tokens[at][1:].removesuffix("<-")

    @property
    def only_loads(self) -> bool:
        """Whether it attaches a package or sources a file, as a new method may need."""
        words = (word for word in self.tokens if word not in ("(", *_QUIET))
        return next(words, "") in (*_ATTACHING, "`source")


def reached(statements: Sequence[Statement], name: str) -> list[Statement]:
    """The assignments that the name leads to, and all other statements, which may do anything."""
    statements = [s for s in statements if not _MAIN.match(" ".join(s.tokens[:10]))]
    targets = [statement.target for statement in statements]
    names, strings, used = {name}, set[str](), set[int]()

    def is_needed(target: str | None) -> bool:
        if target is None or target in names:
            return True
        # A method of a generic function is found by its class, or named by UseMethod.
        dots = [dot.start() for dot in re.finditer(r"\.", target)]
        return any(target[:k] in strings or target[k + 1 :] in strings for k in dots)

    while fresh := [k for k, target in enumerate(targets) if k not in used and is_needed(target)]:
        used.update(fresh)
        words = [word for k in fresh for word in statements[k].tokens]
        strings |= {word[1:] for word in words if word[0] == '"'}
        names |= strings | {word[1:] for word in words if word[0] == "`"}
    return [statements[k] for k in sorted(used)]


def fingerprint(statements: Sequence[Statement]) -> str:
    code = [["`<-" if w == "`=" else w for w in s.tokens] for s in statements if not s.only_loads]
    return digest(code).hex()[:12]


def _calls(statements: Sequence[Statement], *heads: str) -> Iterator[tuple[str, list[str]]]:
    """Of each call to one of these: the token before it, and its arguments up to a bracket."""
    for *_, tokens in statements:
        for k, word in enumerate(tokens):
            if word in heads and tokens[k - 1] == "(":
                yield tokens[k - 2], tokens[k + 1 : tokens.index(")", k) + 1]


def packages(statements: Sequence[Statement]) -> tuple[dict[str, list[str]], list[str]]:
    """Those that the code needs, each with the names that it takes from it with `::`; and those
    that it asks about first, and may do without."""
    needed: dict[str, list[str]] = {}
    asked = {x[1:] for _, (x, *_) in _calls(statements, "`requireNamespace") if x[0] == '"'}
    for before, (package, *rest) in _calls(statements, *_ATTACHING, "`:::"):
        if package[0] == '"' or (package[0] == "`" and "=character.only" not in rest):
            needed[package[1:]] = []
            if before in ("`if", "`!"):
                asked.add(package[1:])
    for _, (package, name, *_) in _calls(statements, "`::"):
        needed.setdefault(package[1:], []).append(name[1:])
    return {name: each for name, each in needed.items() if name not in asked}, sorted(asked)


def optional(statements: Sequence[Statement]) -> set[str]:
    """The arguments that the code asks `missing` about."""
    return {name[1:] for _, (name, *_) in _calls(statements, "`missing")}
