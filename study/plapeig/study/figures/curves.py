"""Figures 4, 7, 11 and 13: eigenvalues against p."""

from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from plapeig.pictures.style import GREY, as_text, line, log_p_axis, panels, styled
from plapeig.study.figures.drawing import Drawing
from plapeig.study.plan import ANALYTIC, PAPER_LAST_P, SURFACES
from plapeig.study.sources import Sources

Curves = dict[str, tuple[np.ndarray, np.ndarray]]


def describe_meshes(sources: Sources, names: Iterable[str]) -> str:
    """The cell counts, and where the surfaces come from."""
    looks = {name: sources.looks[name] for name in names}
    text = (
        "Cells: " + ", ".join(f"{look['title'].lower()} {sources.cells(name):,}" for name, look in looks.items()) + "."
    )
    return text + origins(looks.values())


def origins(looks: Iterable[dict]) -> str:
    looks = list(looks)
    credits = "".join(f" {look['title']}: {look['credit']}" for look in looks if "credit" in look)
    stand_ins = [look["title"].lower() for look in looks if look.get("stand_in")]
    return credits + (
        f" Stand-ins for the paper's models, made with Netgen: {', '.join(stand_ins)}." if stand_ins else ""
    )


def _eigenvalues_and_roots(curves: Curves) -> tuple[Figure, Axes, Axes]:
    figure, (left, right) = panels(1, 2, 3.2)
    for number, (title, (p, root)) in enumerate(curves.items()):
        left.plot(p, root**p, label=as_text(title), **line(number, marked=True))
        right.plot(p, root, label=as_text(title), **line(number, marked=True))
    left.set(yscale="log", ylabel=r"$\lambda_{p,h}$")
    log_p_axis(left)
    right.set(xlabel="$p$", ylabel=r"$\lambda_{p,h}^{1/p}$")
    return figure, left, right


def _scaled(sources: Sources, names: Iterable[str]) -> Curves:
    """Roots on αΩ with α = 1/d_m."""
    curves = {}
    for name in names:
        p, root = sources.curve(name)
        curves[sources.title(name)] = p, root * (sources.distance(name).largest if name in SURFACES else 1)
    return curves


def _mark_end_of_paper(axes: Axes) -> None:
    low, high = axes.get_xlim()
    if high > 1.2 * PAPER_LAST_P:
        axes.axvspan(PAPER_LAST_P, high, color=GREY, alpha=0.13, linewidth=0)
        axes.text(0.99, 0.02, "beyond\nthe paper", transform=axes.transAxes, ha="right", va="bottom", fontsize=8)
        axes.set_xlim(low, high)


@styled
def builtin_domains(sources: Sources) -> Drawing:
    figure, _, right = _eigenvalues_and_roots(_scaled(sources, ANALYTIC))
    right.plot([2, 100], [1, 1], color="black", linewidth=0.8, label=r"$\Lambda_\infty = 1$")
    right.legend()
    caption = (
        f"Left: λ_p on the five domains, at {len(sources['disk'])} values of p. Right: its p-th root, and the limit 1."
    )
    return Drawing(figure, f"{caption} {describe_meshes(sources, ANALYTIC)}")


@styled
def disk_scalings(sources: Sources) -> Drawing:
    figure, axes = panels(1, 1, 4.0, 5.6)
    inset = axes.inset_axes((0.14, 0.66, 0.37, 0.32))
    roles = {float(role.partition(":")[2] or 1): role for role in sources.roles("disk")}
    for number, (α, role) in enumerate(sorted(roles.items())):
        p, root = sources.curve(role)
        axes.plot(p, root**p, label=rf"$\alpha = {α:g}$", **line(number, marked=True))
        if 0.9 <= α <= 1.1:
            inset.plot(p[p >= 40], (root**p)[p >= 40], **line(number, marked=True))
    axes.set(yscale="log", ylabel=r"$\lambda_{p,h}$ on $\alpha\Omega$")
    log_p_axis(axes)
    inset.set(xscale="log", yscale="log")
    inset.set_xticks([40, 60, 80, 100], ["40", "60", "80", "100"])
    inset.minorticks_off()
    inset.tick_params(labelsize=8)
    inset.spines[:].set_visible(True)
    axes.legend(loc="lower left", ncols=2)
    caption = f"λ_p on disks of radius α, each solved on its own scaled mesh of {sources.cells('disk'):,} cells."
    return Drawing(figure, f"{caption} The inset shows α = 0.9, 1 and 1.1 for p from 40 to 100.")


@styled
def surfaces(sources: Sources) -> Drawing:
    figure, left, right = _eigenvalues_and_roots(_scaled(sources, SURFACES))
    for axes in (left, right):
        _mark_end_of_paper(axes)
    left.legend(loc="upper left")
    caption = (
        "Left: λ_p on four surfaces scaled by α = 1/d_m, integrated with 2 points per direction. Right: its p-th root, "
        f"whose limit is near 1. The paper stops at p = {PAPER_LAST_P}."
    )
    return Drawing(figure, f"{caption} {describe_meshes(sources, SURFACES)}")


@styled
def monotonicity(sources: Sources) -> Drawing:
    names = ("half-torus", *SURFACES)
    figure, (left, right) = panels(1, 2, 3.2)
    for number, (title, (p, root)) in enumerate(_scaled(sources, names).items()):
        style = line((number - 1) % len(names), marked=True)
        left.plot(p, p * root, label=as_text(title), **style)
        right.plot(np.sqrt(p[1:] * p[:-1]), np.diff(p * root) / np.diff(p), label=as_text(title), **style)
    right.set(ylabel=r"slope of $p\,\lambda_{p,h}^{1/p}$", ylim=(0, None))
    left.set(xlabel="$p$", ylabel=r"$p\,\lambda_{p,h}^{1/p}$")
    log_p_axis(right)
    for axes in (left, right):
        _mark_end_of_paper(axes)
    left.legend(loc="upper left")
    caption = (
        "Lindqvist's inequality says that p λ_p^(1/p) (left) increases with p, so its slope between consecutive values "
        f"of p (right) must be positive. On the complex surfaces, the paper stops at p = {PAPER_LAST_P}."
    )
    return Drawing(figure, f"{caption} {describe_meshes(sources, names)}")
