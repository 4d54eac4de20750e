"""The names of columns and of their values, as mathematics where there is a usual symbol."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from plapeig.experiments import text
from plapeig.experiments.document import Scalar
from plapeig.pictures.style import as_text


@dataclass(frozen=True)
class Label:
    """The same words as plain text, for LaTeX, and for Matplotlib. A symbol has its `mathematics` too."""

    plain: str
    latex: str
    drawn: str
    mathematics: str = ""

    @staticmethod
    def of_text(words: str) -> "Label":
        return Label(words, text.latex(words), as_text(words))

    @staticmethod
    def of_symbol(plain: str, mathematics: str) -> "Label":
        return Label(plain, f"${mathematics}$", f"${mathematics}$", mathematics)

    def __add__(self, other: "Label") -> "Label":
        return Label(self.plain + other.plain, self.latex + other.latex, self.drawn + other.drawn)


EMPTY = Label.of_text("")
_SYMBOLS = {
    "eigenvalue": Label.of_symbol("λ", r"\lambda"),
    "root": Label.of_symbol("λ^(1/p)", r"\lambda^{1/p}"),
    "log10_eigenvalue": Label.of_symbol("log₁₀ λ", r"\log_{10} \lambda"),
    "index": Label.of_symbol("k", "k"),
    "energy": Label.of_symbol("∫a|∇u|^p", r"\int a\,|\nabla u|^p"),
    "integral": Label.of_symbol("∫u", r"\int u"),
    "maximum": Label.of_symbol("max u", r"\max\, u"),
    "minimum": Label.of_symbol("min u", r"\min\, u"),
    "functional": Label.of_symbol("J(u)", "J(u)"),
    "robin": Label.of_symbol("β", r"\beta"),
    "stiffness": Label.of_symbol("a", "a"),
    "density": Label.of_symbol("ρ", r"\rho"),
    "source": Label.of_symbol("f", "f"),
    "size": Label.of_symbol("h", "h"),
    "dofs": Label.of_text("unknowns"),
    "eigenvalue_error": Label.of_text("relative error of ") + Label.of_symbol("λ", r"\lambda"),
    "energy_error": Label.of_text("relative error of the energy"),
    "eigenvalue_rate": Label.of_text("rate"),
    "energy_rate": Label.of_text("rate"),
} | {
    spelling: Label.of_symbol(letter, f"\\{name}") for letter, name in text.GREEK.items() for spelling in (name, letter)
}


def of_column(name: str) -> Label:
    end, _, rest = name.partition("_")
    if end in ("initial", "final") and rest:
        return Label.of_text(f"{end} ") + of_column(rest)
    if len(name) == 1 and name.isascii():
        return Label.of_symbol(name, name)
    return _SYMBOLS.get(name) or Label.of_text(name.replace("_", " "))


def of_value(key: Scalar) -> Label:
    if key.value == math.inf:
        return Label.of_symbol("∞", r"\infty")
    if key.value is None and key.text:
        return Label.of_text("none")
    if type(key.value) in (int, float):
        digits, _, exponent = key.text.lower().partition("e")
        power = f"10^{{{int(exponent or 0)}}}"
        return Label.of_symbol(
            key.text, digits if not exponent else power if digits == "1" else rf"{digits} \times {power}"
        )
    return Label.of_text(key.text)


def _equation(left: Label, right: Label) -> Label:
    """One formula, where both sides are mathematics."""
    if left.mathematics and right.mathematics:
        return Label.of_symbol(f"{left.plain} = {right.plain}", f"{left.mathematics} = {right.mathematics}")
    return left + Label.of_text(" = ") + right


def of_heading(names: Sequence[str], keys: Sequence[Scalar]) -> Label:
    """Such as "p = 3, offset = 0.2". A domain's name stands by itself."""
    label = EMPTY
    for name, key in zip(names, keys, strict=True):
        part = of_value(key) if name == "domain" else _equation(of_column(name), of_value(key))
        label = label + Label.of_text(", ") + part if label.plain else part
    return label
