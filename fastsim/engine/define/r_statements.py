"""The top-level statements of a user's R files: which of them a function needs, and their hash.

Only what can do nothing is left out: comments, layout, unused functions and calls of `library`.
This is a first check, and a run folder's witnesses show what it misses.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from fastsim.core.errors import InputError
from fastsim.core.streams import digest

_ASSIGNING = ("`<-", "`=", "`<<-")
_ATTACHING = ("`library", "`require")
_SOURCING = ("`source", "`sys.source", "`base::source", "`base::sys.source")
_QUIET = ("`suppressMessages", "`suppressPackageStartupMessages", "`suppressWarnings", "`invisible")
# The conditions under which an R file runs as a program of its own.
_MAIN = re.compile(r"\( `if (\( `== \( `sys\.nframe \) (double|integer) 0 \)|\( `interactive \))")
# With these, code may come by any function without naming it.
_FINDING = {
    *("`get", "`get0", "`mget", "`dynGet", "`match.fun", "`getFunction", "`getAnywhere"),
    *("`parse", "`str2lang", "`str2expression", "`as.name", "`as.symbol"),
    *("`globalenv", "`.GlobalEnv"),
}
# These take a function or its name, as the argument at this place.
_APPLYING = dict.fromkeys(("`do.call", "`call", "`Map", "`mapply", "`Reduce", "`Filter"), 0)
_APPLYING |= dict.fromkeys(("`lapply", "`sapply", "`vapply"), 1)
_APPLYING |= dict.fromkeys(("`apply", "`tapply", "`outer", "`aggregate", "`by"), 2)
# results.R calls these on what a method returns.
_GENERICS = {"coef", "vcov", "summary", "df.residual", "nobs"}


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
    def only_defines(self) -> bool:
        """Whether it gives a function a name, and so runs nothing."""
        return self.target is not None and self.tokens[3:5] == ["(", "`function"]

    @property
    def only_attaches(self) -> bool:
        words = (word for word in self.tokens if word not in ("(", *_QUIET))
        return next(words, "") in _ATTACHING


def _arguments(tokens: list[str], head: int) -> list[tuple[str, list[str]]]:
    """The names and the tokens of the arguments of the call whose function is at `head`."""
    found, name, start, depth = [], "", head + 1, 0
    for k in range(head + 1, len(tokens)):
        if (depth := depth + (tokens[k] == "(") - (tokens[k] == ")")) < 0:
            break
        if not depth:
            if tokens[k][0] != "=":
                found.append((name, tokens[start : k + 1]))
            name, start = tokens[k][1:] if tokens[k][0] == "=" else "", k + 1
    return found


def as_loaded(statement: Statement) -> Iterator[Statement]:
    """Without what runs only in a program of its own."""
    if not _MAIN.match(" ".join(statement.tokens[:10])):
        yield statement
    else:
        for _, otherwise in _arguments(statement.tokens, 1)[2:]:
            yield from as_loaded(statement._replace(tokens=otherwise))


def reached(
    statements: Sequence[Statement],
    name: str,
    is_start: Callable[[Statement], bool] = lambda statement: statement.target is None,
) -> list[Statement]:
    """The statements to start from, and the assignments that they and the name lead to."""
    targets = [statement.target for statement in statements]
    names, strings, called, used = {name}, set[str](), {*_GENERICS}, set[int]()

    def is_needed(k: int) -> bool:
        if (target := targets[k] or "") in names or is_start(statements[k]):
            return True
        # A method of a generic function is found by its class, or by the name of the generic.
        parts = [(target[: dot.start()], target[dot.end() :]) for dot in re.finditer(r"\.", target)]
        return any({a, b} & strings or (a in called and a not in targets) for a, b in parts)

    while fresh := [k for k in range(len(targets)) if k not in used and is_needed(k)]:
        used.update(fresh)
        words = [word for k in fresh for word in statements[k].tokens]
        strings |= {word[1:] for word in words if word[0] == '"'}
        called |= {word[1:] for before, word in pairwise(words) if before == "(" and word[0] == "`"}
        names |= strings | {word[1:] for word in words if word[0] == "`"}
        # Text may be a formula.
        names |= {*re.findall(r"([\w.]+)\(", " ".join(strings))}
        names.discard("")
    return [statements[k] for k in sorted(used)]


def counted(statements: Sequence[Statement], name: str) -> list[Statement]:
    """All but the definitions of functions that are surely not used."""
    found = reached(statements, name, lambda statement: not statement.only_defines)
    return [*statements] if _finds_by_name([w for s in found for w in s.tokens]) else found


def _finds_by_name(words: list[str]) -> bool:
    """Whether the code may call a function whose name it computes, or gets from an option."""
    variables, applied = set[str](), []
    for k, word in enumerate(words):
        if word in _FINDING:
            return True
        # `base::sapply(x, f)` has its arguments after the bracket that ends its name.
        head = k + (words[k - 2 : k - 1] == ["`::"])
        if head == k and words[k - 1] != "(":
            continue
        if word == "`function" and words[k + 1] == "(":
            variables |= {f"`{name}" for name, _ in _arguments(words, k + 1)}
        elif word in (*_ASSIGNING, "`for") and words[k + 2 : k + 4] != ["(", "`function"]:
            variables.add(words[k + 1])
        elif word in _APPLYING:
            given = _arguments(words, head)
            named = [each for each in given if each[0] in ("FUN", "what", "f")]
            applied += [code for _, code in named or given[_APPLYING[word] :][:1]]
    return any(x[1] not in ("`function", "`::") if x[1:] else x[0] in variables for x in applied)


def check_sources(statements: Sequence[Statement], name: str) -> None:
    """A file that is sourced only in a call is held with the study if its path is written out."""
    functions = [statement for statement in statements if statement.only_defines]
    for statement in reached(functions, name):
        for _, given in _calls([statement], *_SOURCING):
            if given[given[0] == "=file"][0] != '"':
                raise InputError(
                    f"{statement.file}, line {statement.first}: '{statement.target}' sources a "
                    "file by a computed path, so that file cannot be kept with the study. Source "
                    "it at the top level instead, or write its path as one string."
                )


def fingerprint(statements: Sequence[Statement]) -> str:
    kept = (statement.tokens for statement in statements if not statement.only_attaches)
    return digest([["`<-" if w == "`=" else w for w in tokens] for tokens in kept]).hex()[:12]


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
