"""Solve −div(a |∇u|^(p−2) ∇u) = f. Exit status: 0 all converged, 2 bad input, 3 some p did not converge."""

import argparse
from typing import TYPE_CHECKING, Any, TextIO

from plapeig.cli.common import (
    NOT_CONVERGED,
    add_domain,
    add_running,
    as_table,
    default_checkpoints,
    errors_of,
    power_of_ten,
    show,
)
from plapeig.cli.solve import petsc_options
from plapeig.options import OUTPUT
from plapeig.options.poisson import POISSON_OPTIONS

if TYPE_CHECKING:
    from plapeig.output import Solutions
    from plapeig.results.poisson import PoissonSolution

MOST_FLUXES = 20
_WIDTHS = {"p": 7, "maximum": 15, "minimum": 15, "integral": 15, "energy": 15, "steps": 6}


def configure(parser: argparse.ArgumentParser) -> None:
    add_running(add_domain(parser, POISSON_OPTIONS)[OUTPUT])


def run(output: TextIO, json: bool = False, quiet: bool = False, **options: Any) -> int:
    from plapeig.boundary_value import poisson

    options.setdefault("checkpoint", default_checkpoints())
    options["petsc_options"] = petsc_options(options.get("petsc_options", []))
    results = poisson(progress=not quiet, **options)
    show(output, results.summary() if json else _as_table(results))
    return 0 if results.converged else NOT_CONVERGED


def _quantities(solution: "PoissonSolution") -> list[str]:
    from plapeig.results.peaks import shown

    lines = []
    start = f"At p = {solution.p:g}"
    if fluxes := [f"{tag} {value:.9g}" for tag, value in (solution.fluxes or {}).items()]:
        more = f", and {len(fluxes) - MOST_FLUXES} more in --json" if len(fluxes) > MOST_FLUXES else ""
        lines.append(f"{start} the outward fluxes are: {', '.join(fluxes[:MOST_FLUXES])}{more}.")
    if solution.peak_flux is not None and solution.peak_at:
        peaks = f"|∇u| peaks at {solution.peak_gradient:.6g}, and the flux at {solution.peak_flux:.6g}"
        lines.append(
            f"{start} {peaks}, near {shown(solution.peak_at)}, with an error of roughly {solution.peak_error:.0e}."
        )
    if solution.peak_note:
        lines.append(f"{start} {solution.peak_note}.")
    return lines


def _as_table(results: "Solutions") -> str:
    rows, notes = list[dict[str, object]](), []
    for each in results:
        rows.append({"p": f"{each.p:g}", "maximum": "not converged"})
        if each.u is not None:
            energy = power_of_ten(each.log10_energy or 0) if each.energy is None else f"{each.energy:.9g}"
            rows[-1] |= {name: f"{getattr(each, name):.9g}" for name in ("maximum", "minimum", "integral")}
            rows[-1] |= {"energy": energy, "steps": each.newton_steps, **errors_of(each)}
        notes += _quantities(each)
        if each.functional_interval:
            low, high = each.functional_interval
            notes.append(f"At p = {each.p:g} the minimum of the functional lies in [{low:.15g}, {high:.15g}].")
    return "\n".join([as_table(results, rows, _WIDTHS), *notes])
