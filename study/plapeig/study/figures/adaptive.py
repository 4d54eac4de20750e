"""The figures of the `extended` target."""

import numpy as np
import pandas as pd
from matplotlib.ticker import LogLocator

from plapeig.exact.classical import true_eigenvalue
from plapeig.pictures.fields import triangulation
from plapeig.pictures.style import COLOURS, line, log_p_axis, panels, styled
from plapeig.study.extended import LIMIT_DOMAINS, POLYGONS
from plapeig.study.figures.drawing import Drawing
from plapeig.study.sources import Sources


@styled
def convergence(sources: Sources) -> Drawing:
    figure, grid = panels(1, 2, 3.1)
    for number, (part, label) in enumerate(
        (("uniform:", "uniform $Q_1$, as in the paper"), ("adaptive:", "adaptive $P_3$"))
    ):
        runs = [sources[role] for role in sources.roles(part)]
        p = runs[0].eigenpairs[0].p
        errors = [abs((run[p].eigenvalue or np.nan) / true_eigenvalue("disk", p) - 1) for run in runs]
        costs = [run.summary()["dofs"] for run in runs], [run.provenance["seconds"] for run in runs]
        for axes, cost in zip(grid, costs, strict=True):
            axes.loglog(cost, errors, label=label, **line(number, marked=True))
    grid[0].set(xlabel="unknowns", ylabel=rf"relative error of $\lambda_{{{p:g}}}$")
    grid[0].tick_params(axis="x", which="minor", labelbottom=False)
    grid[1].xaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), major_formatter="{x:g}", minor_formatter="")
    grid[1].set(xlabel="seconds", ylabel=rf"relative error of $\lambda_{{{p:g}}}$")
    figure.legend(handles=list(grid[0].lines), loc="outside upper center", ncols=2)
    caption = f"The error of λ_{p:g} on the disk against the radial ODE, by unknowns (left) and by time (right)."
    return Drawing(figure, f"{caption} Each point is a whole solve on one core, with the start of Firedrake.")


@styled
def meshes(sources: Sources) -> Drawing:
    figure, grid = panels(1, 4, 2.4)
    roles = [sources.roles("adaptive:")[-1], *(sources.roles(f"polygon:{name}:")[-1] for name in POLYGONS)]
    shown = []
    for axes, role in zip(grid, roles, strict=True):
        (pair,), name = sources[role], role.split(":")[1]
        assert pair.adapted is not None
        axes.triplot(triangulation(pair.adapted.mesh), color=COLOURS[0], linewidth=0.18)
        axes.set(aspect="equal", adjustable="datalim")
        axes.set_title(f"{name}, $p = {pair.p:g}$\n{len(pair.adapted.mesh.cells):,} cells")
        axes.set_axis_off()
        shown.append((name, pair.p, len(pair.adapted.mesh.cells), pair.dofs))
    caption = "The adapted meshes. Curved edges are drawn straight."
    return Drawing(figure, caption, pd.DataFrame(shown, columns=["domain", "p", "cells", "dofs"]))


@styled
def limit(sources: Sources) -> Drawing:
    figure, (left, right) = panels(1, 2, 3.1)
    for number, name in enumerate(LIMIT_DOMAINS):
        p, root = sources.curve(f"limit:{name}")
        left.plot(p, root - 1, label=name.replace("-", " "), **line(number, marked=True))
        right.plot(p, np.log(root) * p / np.log(p), label=name.replace("-", " "), **line(number, marked=True))
    left.set(yscale="log", ylabel=r"$\lambda_p^{1/p} - 1/R$")
    right.set(ylabel=r"$\log \lambda_p \,/\, \log p$")
    for axes in (left, right):
        log_p_axis(axes)
    left.legend()
    caption = (
        f"Left: the approach of the root to 1/R = 1, up to p = {p[-1]:g}. Right: λ_p grows like p where the farthest "
        "points separate the domain (interval, half torus), and like p² where there is one farthest point of a surface."
    )
    return Drawing(figure, caption)
