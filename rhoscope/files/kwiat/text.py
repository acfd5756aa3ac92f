"""A parser for the Python-like text files of the Kwiat group's package. Nothing is executed."""

import re
from collections.abc import Iterator
from typing import Any

from rhoscope.core.errors import RhoscopeError
from rhoscope.files.options import MOST_NESTING

_REAL = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_TERM = rf"(?:[ij]{_REAL}|{_REAL}[ijJ]?)"
_NUMBER = rf"[-+]?[ \t]*{_TERM}(?:[ \t]*[-+][ \t]*[-+]?{_TERM})?"
_TOKEN = re.compile(
    rf"(?P<skip>\s+|[#%][^\n]*|//[^\n]*|\\\n|(?:import|from)\s[^\n;]*)|(?P<number>{_NUMBER})(?![\w.])"
    r"|(?P<text>'[^'\n]*'|\"[^\"\n]*\")|(?P<name>[A-Za-z_][\w.]*)|(?P<mark>.)",
    re.ASCII,
)
FITTER_KEYS = [
    "doerrorestimation",
    "bellstate",
    "method",
    "beta",
    "rhostart",
    "ftol",
    "xtol",
    "gtol",
    "maxfev",
    "usederivative",
]
"""Settings of their fitter. They are ignored, so their values need not even be readable."""
_WRAPPERS = ("np.array", "numpy.array", "array", "np.asarray", "np.matrix")
_PLAIN = str.maketrans("\u2018\u2019\u201c\u201d\u2212\u00a0", "''\"\"- ")


def looks_like_kwiat(text: str) -> bool:
    return bool(re.search(r"(?im)(^|;)[ \t]*(tomo_input\s*=|conf\s*[\[.])", text[:1_000_000]))


def parse_complex(text: str) -> complex | None:
    """A number such as 1, 0.7j, 0+0.7i, -i0.7 or (1+0j); None for anything else."""
    text = text.lower().strip().removeprefix("(").removesuffix(")")
    if not re.fullmatch(_NUMBER, text, re.ASCII):
        return {"i": 1j, "j": 1j, "-i": -1j, "-j": -1j}.get(text)
    total = 0j
    for signs, term in re.findall(rf"([-+ \t]*)({_TERM})", text):
        size = float(term.strip("ijJ")) * (-1) ** signs.count("-")
        total += complex(0, size) if term != term.strip("ijJ") else size
    return total


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self._restart(0)

    def _restart(self, position: int) -> None:
        self._tokens: Iterator[re.Match[str]] = (
            m for m in _TOKEN.finditer(self.text, position) if m.lastgroup != "skip"
        )
        self.token = next(self._tokens, None)

    def error(self, wanted: str) -> RhoscopeError:
        line = self.text.count("\n", 0, self.token.start() if self.token else len(self.text)) + 1
        actual = repr(self.token[0][:30]) if self.token else "the end of the file"
        return RhoscopeError(
            f"line {line}: expected {wanted}, found {actual}. Write plain `name = value` lines; "
            "nothing is executed."
        )

    def take(self, *kinds: str) -> str | None:
        """The next token, if it is one of these marks or of one of these kinds."""
        token = self.token
        if (
            token is None
            or (token[0] if token.lastgroup == "mark" else token.lastgroup) not in kinds
        ):
            return None
        self.token = next(self._tokens, None)
        return token[0]

    def skip_statement(self, start: int) -> None:
        """Go on from the first semicolon or line end after this place."""
        end = re.compile(r"[^;\n]*").match(self.text, start)
        self._restart(end.end() if end else start)

    def need(self, kind: str, wanted: str | None = None) -> str:
        token = self.take(kind)
        if token is None:
            raise self.error(wanted or repr(kind))
        return token

    def value(self, depth: int = 0) -> Any:
        if depth > MOST_NESTING:
            raise self.error(f"at most {MOST_NESTING} levels of brackets")
        if number := self.take("number"):
            return parse_complex(number)
        if text := self.take("text"):
            return text[1:-1]
        if opening := self.take("[", "("):
            closing, items = "]" if opening == "[" else ")", []
            while not self.take(closing):
                items.append(self.value(depth + 1))
                if not self.take(","):
                    self.need(closing, f"a comma or {closing!r}")
                    return items[0] if opening == "(" and len(items) == 1 else items
            return items
        name = self.need("name", "a value")
        if name not in _WRAPPERS:
            return None if name == "None" else name
        self.need("(")
        inner = self.value(depth + 1)
        if self.take(",") and self.take("name") and self.take("="):
            self.take("name", "text")
        self.need(")")
        return inner


def parse_assignments(text: str) -> dict[str, Any]:
    """Lower-case name -> value; settings are named "conf.key"."""
    parser, assignments = _Parser(text.translate(_PLAIN)), {}
    while parser.token is not None:
        if parser.take(";"):
            continue
        name = parser.need("name", "a name").lower()
        if name == "conf" and parser.take("["):
            name = "conf." + parser.need("text", "a key in quotes")[1:-1].strip().lower()
            parser.need("]")
        start = parser.token.start() if parser.token else len(text)
        parser.need("=")
        if name == "conf" and parser.take("{"):
            parser.need("}")
            continue
        if name == "tomo_input" and name in assignments:
            raise parser.error("tomo_input only once")
        try:
            assignments[name] = parser.value()
        except RhoscopeError:
            if name.removeprefix("conf.") not in FITTER_KEYS or name in assignments:
                raise
            assignments[name] = None
            parser.skip_statement(start)
    return assignments
