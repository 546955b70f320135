"""The curly quotes, dashes and spaces that a word processor puts into a study file.

This is written by hand because a library that straightens quotes would also change the text inside
well-formed strings. Add no case to it. The cure for any other file is to type its signs again in a
plain text editor.
"""

import re

# Comments and well-formed strings come first, so that what is inside them is left as it is.
_TOKEN = r'''(?x)
    \#.* | """(?:[^\\]|\\[\s\S])*?"{3,5} | \'\'\'[\s\S]*?\'{3,5} | "(?:[^"\\\n]|\\.)*" | '[^'\n]*'
  | [“”„"](?P<double>.*?)[“”"](?=[^\S\n]*(?:[,\]}=.\#]|$))
  | [‘’‚'](?P<single>.*?)[‘’'](?=[^\S\n]*(?:[,\]}=.\#]|$))
  | (?P<minus>[−–‑]) | (?P<space>[^\S\n\t ]) | (?P<wide>[！-～])
'''


def straightened(text: str) -> str:
    return re.sub(_TOKEN, _plain, text, flags=re.MULTILINE)


def _plain(token: re.Match[str]) -> str:
    match token.lastgroup:
        case "double":
            return f'"{token["double"]}"'
        case "single":
            return f"'{token['single']}'"
        case "minus":
            return "-"
        case "space":
            return " "
        case "wide":
            return chr(ord(token[0]) - ord("！") + ord("!"))
    return token[0]
