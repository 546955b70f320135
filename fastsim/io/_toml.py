"""Study files: TOML, as editors, word processors and e-mail leave it."""

import re
import tomllib
from typing import Any

from fastsim.core.errors import InputError, located
from fastsim.io._quotes import straightened
from fastsim.io._text import MEGABYTE, Source, decode, read_bytes

LARGEST_STUDY = 5 * MEGABYTE
DEEPEST = 32

# Strings and comments. Each pattern matches wherever it starts, so one pass takes linear time.
_TEXT = r'''(?sx)
    \#[^\n]* | """(?:[^"\\]|\\.|"(?!""))*+"{0,5} | \'\'\'(?:[^']|'(?!\'\'))*+'{0,5}
  | "(?:[^"\\\n]|\\.)*+"? | '[^'\n]*'?
'''
_LONG_KEY = rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{DEEPEST}}}"
_TOO_DEEP = f"nested past the limit of {DEEPEST} levels. Use fewer dots or brackets."

# The first pattern that the faulty line matches gives the cure.
_CURES = (
    (r'"[^"]*\\[^"]*"', "In a path, write / for \\, or use 'single quotes'."),
    (r"^\s*(//|;|%)", "Start a comment with #."),
    (r"^\s*[\w.-]+\s*(:|<-)", "Write name = value."),
    (r"^\s*\[[^\]]*$", "Close the bracket."),
    (r"^\s*\[[^\]\"',]*\w\s+\w[^\]\"',]*\]", 'Quote a name that has spaces: [methods."my test"].'),
    (r"^\s*[^\s=\"'\[#]+(\s+[^\s=\"']+)+\s*=", 'Quote a name that has spaces: "my name" = 1.'),
    (r"^[^=\"'#]*[^\0-\x7f][^=\"']*(=|\]\s*$)", "Put a name with such letters in double quotes."),
    (r"=\s*(#|$)", "Give it a value, or remove the line."),
    (r'^[^"]*("[^"]*"[^"]*)*"[^"]*$', "Close the quotes."),
    (r"[=\[,]\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"=\s*\d{1,3}([, ']\d{3})+\s*(#|$)", "Write 10000 or 10_000, and decimals with a point."),
    (r"=\s*-?\d+,\d+\s*(#|$)", "Write decimals with a point, as 0.05, and lists as [1, 2]."),
    (r"[=\[,\s]-?\.\d|\d\.(?!\d)", "Write a digit on each side of the point, as 0.5 or 5.0."),
    (r"\d\s*%", "Write a proportion, as 0.05 for 5%."),
    (r"\d\s*[/*^:]\s*\d", "Write out the numbers: there is no arithmetic, and no range."),
    (r"=\s*c?\(|=\s*[^\[{\s][^\[{#]*,", "Write a list in square brackets, as [20, 40]."),
    (r"[=\[,]\s*(?!true|false|inf|nan)[^\W\d]", 'Put text in double quotes: name = "text".'),
    (r"[=\[,]\s*0\d", "Leave out the leading zero."),
    (r"\d[\s;]+\d|\]\s*\[", "Put commas between the items of a list."),
)


def read_toml(path: Source) -> dict[str, Any]:
    """The content of a study file."""
    with located(path):
        raw = read_bytes(path, LARGEST_STUDY, "Move long lists of scenarios to a CSV file.")
        text = decode(raw, None, [])
        try:
            return _loaded(text)
        except tomllib.TOMLDecodeError:
            text = straightened(text)
        try:
            return _loaded(text)
        except tomllib.TOMLDecodeError as error:
            raise _explained(str(error), text.split("\n")) from None


def _loaded(text: str) -> dict[str, Any]:
    _check_keys(text)
    try:
        content = tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        raise
    except RecursionError:
        raise InputError(f"a value is {_TOO_DEEP}") from None
    except ValueError:
        raise InputError("a number is too long. Write it with an exponent, as 1e6.") from None
    _check_depth(content)
    return content


def _check_keys(text: str) -> None:
    """tomllib needs memory in proportion to the square of the number of a key's parts."""
    bare = re.sub(_TEXT, lambda found: "x" + "\n" * found[0].count("\n"), text)
    if found := re.search(_LONG_KEY, bare):
        line = bare.count("\n", 0, found.start()) + 1
        raise InputError(f"line {line}: a key is {_TOO_DEEP}")


def _check_depth(value: Any, keys: tuple[str, ...] = (), depth: int = 1) -> None:
    """Whatever reads a study's settings may then recurse through them."""
    if depth > DEEPEST:
        raise InputError(f"{'.'.join(keys[:3])[:200]}: the value is {_TOO_DEEP}")
    for key, item in value.items() if isinstance(value, dict) else enumerate(value):
        if isinstance(item, dict | list):
            _check_depth(item, (*keys, key) if isinstance(key, str) else keys, depth + 1)


def _explained(message: str, lines: list[str]) -> InputError:
    fault = message.rpartition(" (at ")[0]
    place = re.search(r"\(at line (\d+)", message)
    number = int(place[1]) if place else len("\n".join(lines).rstrip().split("\n"))
    cure = None
    if fault.startswith(("Cannot", "Duplicate")):
        fault, cure = "this is set twice", "Keep one of the two."
    elif opened := _unclosed_list(lines, number, at_end=not place):
        number, fault = opened, "the list is not closed"
        cure = "End it with ], and put commas between its items."
    line = lines[number - 1].strip()[:200]
    cure = cure or next((cure for pattern, cure in _CURES if re.search(pattern, line)), None)
    if cure is None and fault == "Unclosed array":
        cure = "Put commas between the items of a list, also at the end of a line."
    cure = cure or 'Write each line as name = value or as [section], with text in "quotes".'
    return InputError(f"line {number}: {fault[:1].lower()}{fault[1:]}: {line}\n{cure}")


def _unclosed_list(lines: list[str], number: int, at_end: bool) -> int | None:
    """The line on which a list began, if the parser stumbled on what came after it."""
    if not at_end and not re.match(r"\s*([\w.\"-]+\s*=|\[+[^\W\d])", lines[number - 1]):
        return None
    depth = start = 0
    for k, line in enumerate(lines[: number - (not at_end)], 1):
        bare = re.sub(r"\"[^\"]*\"|'[^']*'|#.*", "", line)
        start = start if depth else k
        depth += bare.count("[") - bare.count("]")
    return start if depth > 0 else None
