"""Users' text stays text in LaTeX, Markdown, reStructuredText and spreadsheets."""

import re
import unicodedata

import pandas as pd

_LATEX = {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "<": r"\textless{}",
    ">": r"\textgreater{}", "|": r"\textbar{}", '"': "''", "$": r"\char36{}", "[": "{[}", "]": "{]}",
} | {sign: f"\\{sign}" for sign in "&%#_{}"}  # fmt: skip
# Each of these has its own command in mathematics. A dash and a quotation mark are spelt in ASCII.
GREEK = {
    "α": "alpha", "β": "beta", "γ": "gamma", "δ": "delta", "ε": "epsilon", "ζ": "zeta", "η": "eta", "θ": "theta",
    "κ": "kappa", "λ": "lambda", "μ": "mu", "ν": "nu", "ξ": "xi", "π": "pi", "ρ": "rho", "σ": "sigma", "τ": "tau",
    "φ": "phi", "χ": "chi", "ψ": "psi", "ω": "omega", "Γ": "Gamma", "Δ": "Delta", "Λ": "Lambda", "Ω": "Omega",
}  # fmt: skip
_SIGNS = (
    {sign: f"$\\{name}$" for sign, name in (GREEK | {"∞": "infty", "×": "times", "≤": "le", "≥": "ge"}).items()}
    | {sign: f"$_{digit}$" for digit, sign in enumerate("₀₁₂₃₄₅₆₇₈₉")}
    | {"−": "$-$", "–": "--", "—": "---", "’": "'", "°": r"$^\circ$", "²": "$^2$", "³": "$^3$", "ß": r"\ss{}"}
)
_ACCENTS = {"\u0300": "`", "\u0301": "'", "\u0302": "^", "\u0303": "~", "\u0308": '"', "\u030c": "v", "\u0327": "c"}


def _latex_character(character: str) -> str:
    if character in _SIGNS:
        return _SIGNS[character]
    if character.isascii():
        return _LATEX.get(character, character if character.isprintable() else " ")
    base, *marks = list(unicodedata.normalize("NFD", character))
    if base.isascii() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    # pdfLaTeX stops at a character that it has no font for.
    return f"(U+{ord(character):04X})"


def latex(text: str) -> str:
    return "".join(map(_latex_character, unicodedata.normalize("NFC", text)))


def markdown(text: str) -> str:
    return re.sub(r"([\\`*_{}\[\]<>()#|!$&~])", r"\\\1", " ".join(text.split()))


def _cell(value: object) -> object:
    if (
        isinstance(value, str)
        and re.match(r"\s*[=+\-@]", value)
        and not re.fullmatch(r"[-+]?[\d.]+(e[-+]?\d+)?", value)
    ):
        return f"'{value}"
    return value


def to_csv(table: pd.DataFrame) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    words = {name: table[name].map(_cell) for name in table if not pd.api.types.is_numeric_dtype(table[name])}
    return table.assign(**words).to_csv(index=False, float_format="%.12g")


def restructured(text: str) -> str:
    return re.sub(r"([^\w\s]|_)", r"\\\1", " ".join(text.split()))
