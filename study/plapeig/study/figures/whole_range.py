"""From the Cheeger problem at p = 1 to the distance function at p = ∞."""

import pandas as pd
from matplotlib.figure import Figure

from plapeig.pictures.fields import colour_bar, draw_field
from plapeig.pictures.single import roots_against_inverse_p
from plapeig.pictures.style import WIDTH, p_label, styled, whole_range
from plapeig.results.eigenpairs import Eigenpairs
from plapeig.study.extended import RANGE_DOMAINS
from plapeig.study.figures.drawing import Drawing
from plapeig.study.sources import Sources


def inequalities(results: Eigenpairs) -> pd.DataFrame:
    """Lindqvist's, that p λ^(1/p) increases, and Cheeger's, that it is at least h. The first p must be 1."""
    table = results.table[["p", "root"]]
    product = table["p"] * table["root"]
    return table.assign(increases=~(product.diff() <= 0), above_cheeger=product >= results[1].root)


@styled
def curves_and_fields(sources: Sources) -> Drawing:
    figure = Figure(figsize=(WIDTH, 5.4))
    layout = figure.add_gridspec(2, 1, height_ratios=(2.2, 1))
    top, bottom = figure.add_subfigure(layout[0]), figure.add_subfigure(layout[1])
    axes, tables = top.subplots(), []
    for number, name in enumerate(RANGE_DOMAINS):
        roots_against_inverse_p(axes, sources[f"range:{name}"], number, name)
        tables.append(inequalities(sources[f"range:{name}"]).assign(domain=name))
    whole_range(axes)
    top.legend(loc="outside right center")
    shapes = sources["shapes:square"]
    grid = bottom.subplots(1, len(shapes))
    for panel, pair in zip(grid, shapes, strict=True):
        draw_field(panel, shapes.mesh, shapes.eigenfunction(pair.p))
        panel.set_title(f"$p = {p_label(pair.p)}$")
    colour_bar(figure, grid)
    table = pd.concat(tables)[["domain", "p", "root", "increases", "above_cheeger"]]
    increasing, bounded = table[["increases", "above_cheeger"]].sum()
    caption = (
        "Above: the root against 1/p, from 1/d_m on the left to the Cheeger constant h on the right. "
        f"p·λ^(1/p) increases at {increasing} of the {len(table)} points, and λ ≥ (h/p)^p holds at {bounded}. "
        "Below: the eigenfunction of the square, from a plateau to a cone."
    )
    return Drawing(figure, caption, table)
