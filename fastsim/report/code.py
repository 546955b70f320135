"""The user's own code in a report: the listings, by file, and whatever is not certain of them."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from fastsim.display.tables import Grid, printable
from fastsim.engine.model.listing import Listing, Piece, listing_key
from fastsim.report.digest import Digest

# How a study states a Python object that is not plain data.
_OBJECT = re.compile(r"(.+)#[0-9a-f]{12}")


@dataclass
class Code:
    """`files` have a heading and a text."""

    parts: Grid | None = None
    files: list[tuple[str, str]] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)


def own_parts(digest: Digest) -> list[tuple[str, str, str]]:
    """The role, the name and the key of each piece of the user's code."""
    components = {"generator": digest.generator}
    components |= {f"method {label}": method for label, method in digest.methods.items()}
    named = [(role, c.name, c.version) for role, c in components.items() if c.own]
    named += [(f"measure {name}", name, m.version) for name, m in digest.own_measures.items()]
    parts = [(role, name, listing_key(name, version)) for role, name, version in named]
    return parts + list(_objects(digest.definition, ()))


def _objects(value: Any, path: tuple[str, ...]) -> Iterator[tuple[str, str, str]]:
    """Those beside the generator, the methods and the measures, such as a function of the truth."""
    if isinstance(value, Mapping):
        for name, item in value.items():
            if (*path, name) != ("measures",):
                yield from _objects(item, (*path, name))
    elif isinstance(value, list):
        for item in value:
            yield from _objects(item, path)
    elif isinstance(value, str) and (found := _OBJECT.fullmatch(value)):
        is_generator = path in (("data",), ("data", "generator"))
        if not is_generator and not (path[0] == "methods" and path[2:] in ((), ("method",))):
            yield ".".join(path), found[1], value


def own_code(digest: Digest) -> Code:
    code, files, rows = Code(), dict[str, list[Piece]](), []
    others: list[tuple[str, str]] = []
    for key, (name, roles) in _by_key(digest).items():
        listings = [listing for listing in digest.listings if listing.key == key]
        code.cautions += _cautions(name, key, listings, ", ".join(roles))
        place = "not shown"
        for k, listing in enumerate(listings):
            if len(listings) > 1:
                others.append((f"{name}, text {k + 1} of {len(listings)}", _joined(listing.pieces)))
                place = f"{len(listings)} texts"
            elif any(_clashes(piece, files.get(piece.file, [])) for piece in listing.pieces):
                place = f"{name}, for {', '.join(roles)}"
                others.append((place, _joined(listing.pieces)))
            elif listing.pieces:
                for piece in listing.pieces:
                    files.setdefault(piece.file, []).append(_labelled(piece, roles))
                place = ", ".join(dict.fromkeys(piece.file for piece in listing.pieces))
        rows.append([", ".join(roles), name, place])
    code.files = [(file, _joined(pieces)) for file, pieces in files.items()] + others
    code.parts = (
        Grid("The study's own code", ["part", "name", "listing"], rows, 3) if rows else None
    )
    return code


def _by_key(digest: Digest) -> dict[str, tuple[str, list[str]]]:
    found: dict[str, tuple[str, list[str]]] = {}
    for role, name, key in own_parts(digest):
        found.setdefault(key, (name, []))[1].append(role)
    return found


def _clashes(piece: Piece, held: list[Piece]) -> bool:
    """Whether the file's listing gives this name another meaning, as two closures may."""

    def defined(each: Piece) -> str | None:
        found = re.search(r"^(?:(?:def|class) (\w+)|(\w+) = )", each.text, re.MULTILINE)
        return found and (found[1] or found[2])

    rivals = [other.text for other in held if defined(other) == defined(piece) is not None]
    return bool(rivals) and piece.text not in rivals


def _labelled(piece: Piece, roles: list[str]) -> Piece:
    """A lambda has no name by which to find it."""
    if not re.match(r"lambda\b", piece.text):
        return piece
    return Piece(piece.file, piece.line, f"# For {printable(', '.join(roles))}\n{piece.text}")


def _joined(pieces: list[Piece]) -> str:
    """Each piece once, in the order of the file. Single lines stay together."""
    text, was_line = "", False
    for piece in dict.fromkeys(piece.text for piece in sorted(pieces, key=lambda p: p.line)):
        is_line = "\n" not in piece
        text += ("\n" if was_line and is_line else "\n\n\n") + piece
        was_line = is_line
    return "\n".join(printable(line.expandtabs()) for line in text.lstrip("\n").split("\n"))


def _cautions(name: str, key: str, listings: list[Listing], roles: str) -> list[str]:
    is_declared, name = key.startswith(f"{name} version "), f"{name} ({roles})"
    if not listings:
        return [
            f"{name}: the run holds no source of it. If it is a function or a class, running the "
            "study into the same folder again stores that, and computes nothing anew."
        ]
    lines = [f"{name}: {gap}" for listing in listings for gap in listing.gaps]
    if len(listings) > 1:
        why = "it declares one version" if is_declared else "its fingerprint stayed the same"
        lines.append(
            f"{name}: it was edited between runs, and {why}. Each text is shown, and the folder "
            "does not tell which replicates came from which."
        )
    if any(listing.is_late for listing in listings):
        doubt = "Only its declared version says" if is_declared else "Its fingerprint shows"
        lines.append(
            f"{name}: the text was stored after replicates had been computed. {doubt} that it is "
            "the code that ran."
        )
    return list(dict.fromkeys(lines))
