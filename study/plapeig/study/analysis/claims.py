"""The audit of the paper's text: its claims about eigenvalues, eigenfunctions and the method."""

from collections.abc import Iterator

import numpy as np

from plapeig.exact import interval, radial
from plapeig.exact.limits import distance_to_boundary
from plapeig.experiments.verdicts import REMARK, WRONG_IN_PRINT, Finding, judged
from plapeig.options import SolverOptions
from plapeig.study.plan import ANALYTIC, SURFACES
from plapeig.study.sections import along_y_axis
from plapeig.study.sources import Sources

# A claim about λ at large p is checked only on meshes as fine as the paper's.
PAPER_CELLS = {"disk": 327_680, "square": 262_144, "hemisphere": 327_680}


def _λ(sources: Sources, role: str, p: float) -> float:
    return sources[role][p].eigenvalue or np.nan


def _if_fine(sources: Sources, holds: bool, *domains: str) -> bool | None:
    return holds if all(sources.cells(name) >= PAPER_CELLS[name] for name in domains) else None


def _gap(sources: Sources, domain: str, p: float) -> np.ndarray:
    return sources[domain].eigenfunction(p) - distance_to_boundary(domain, sources[domain].mesh.vertices)


def eigenvalue_claims(sources: Sources) -> Iterator[Finding]:
    at_100 = {name: _λ(sources, name, 100) for name in ANALYTIC}
    for name, printed in (("disk", 4000), ("interval", 100)):
        holds = abs(at_100[name] / printed - 1) < 0.05
        verdict = _if_fine(sources, holds, name) if name in PAPER_CELLS else holds
        yield judged(
            f"λ_100 on the {name} is about {printed}", str(printed), f"{at_100[name]:.1f}", verdict, "within 5%"
        )
    yield judged(
        "The disk's eigenvalues grow fastest of the five domains",
        "disk",
        f"largest λ_100: {max(at_100, key=lambda name: at_100[name])}",
        _if_fine(sources, at_100["disk"] == max(at_100.values()), *PAPER_CELLS),
        "the largest at p = 100",
    )
    ratios = (sources.curve("hemisphere")[1] / sources.curve("disk")[1]) ** sources.curve("disk")[0]
    yield judged(
        "The hemisphere's eigenvalues lie slightly below the disk's",
        "slightly below",
        f"ratios {ratios.min():.3f} to {ratios.max():.3f}",
        _if_fine(sources, bool(ratios.min() > 0.75 and ratios.max() < 1), "disk", "hemisphere"),
        "a ratio between 0.75 and 1 at every p",
    )
    p, root = sources.curve("interval")
    slope = np.polyfit(p[p >= 40], (root**p)[p >= 40], 1)[0]
    yield judged(
        "In 1D, λ_p grows linearly in p", "slope 1", f"{slope:.4f}", abs(slope - 1) < 0.01, "within 1% for p ≥ 40"
    )
    approach = ((root - 1) * p / np.log(p))[p >= 40]
    yield judged(
        "In 1D, the root approaches 1 like (log p)/p",
        "ratio 1",
        f"{approach[0]:.3f} at p = 40, {approach[-1]:.3f} at p = 100",
        bool((np.diff(approach) < 0).all() and abs(approach[-1] - 1) < 0.05),
        "(root − 1) p / log p falls to within 5% of 1",
    )
    series = 100 + (np.pi**2 - 6) / 6 + np.pi**2 * (np.pi**2 - 12) / 7200
    holds = abs(series - interval.eigenvalue(100)) < 1e-3
    yield judged(
        "In 1D, the expansion of λ_p in 1/p",
        f"{series:.5f} at p = 100",
        f"{interval.eigenvalue(100):.5f}",
        holds,
        "within 10/p²",
    )
    ratios = (sources.curve("half-torus")[1] / root) ** p
    yield judged(
        "The half torus follows the interval",
        "very close",
        f"ratios {ratios.min():.3f} to {ratios.max():.3f}; the true ratio at p = 100 is "
        f"{radial.eigenvalue('half-torus', 100) / interval.eigenvalue(100):.3f}",
        bool(np.abs(ratios - 1).max() < 0.1),
        "within 10% at every p",
    )
    yield from _scalings(sources)
    for name in (*ANALYTIC, *SURFACES):
        p, root = sources.curve(name)
        slope = (np.diff(p * root) / np.diff(p)).min()
        claim = f"Lindqvist's inequality holds on the {name}"
        yield judged(
            claim,
            "p λ^(1/p) increases",
            f"least slope {slope:.3f}",
            slope > 0,
            f"every slope positive, to p = {p[-1]:g}",
        )
    for name in SURFACES:
        p, root = sources.curve(name)
        root = root * sources.distance(name).largest
        claim = f"With α = 1/d_m, the root on the {name} comes close to 1"
        yield judged(
            claim, "close to 1", f"{root[p == 50][0]:.3f} at p = 50", abs(root[p == 50][0] - 1) < 0.2, "within 20%"
        )
        if name in ("mug", "pig"):
            holds = 0 < root.argmax() < len(p) - 1
            yield judged(
                f"The root on the {name} is not monotone in p",
                "not monotone",
                f"largest at p = {p[root.argmax()]:g}",
                holds,
                "it rises and then falls",
            )


def _scalings(sources: Sources) -> Iterator[Finding]:
    small, large = _λ(sources, "disk:0.5", 100), _λ(sources, "disk:2", 100)
    yield judged("Figure 7: at α = 0.5, λ exceeds 1e30", "> 1e30", f"{small:.2e} at p = 100", small > 1e30, "as stated")
    yield judged(
        "Figure 7: at α = 2, λ is still around 1e-20 at p = 100",
        "around 1e-20 for large p, with no p named",
        f"{_λ(sources, 'disk:2', 80):.1e} at p = 80, {large:.1e} at p = 100",
        abs(np.log10(large) + 20) < 2,
        "within a factor 100 at p = 100",
        "The text is right near p = 78. By the scaling law, λ_100 is 2^(−100) times that of the unit disk.",
        REMARK,
    )
    worst = max(
        abs(_λ(sources, role, pair.p) * float(role.partition(":")[2]) ** pair.p / _λ(sources, "disk", pair.p) - 1)
        for role in sources.roles("disk:")
        for pair in sources[role]
    )
    yield judged(
        "The scaling law λ(αΩ) = α^(−p) λ(Ω)", "exact", f"largest deviation {worst:.0e}", worst < 1e-6, "within 1e-6"
    )


def eigenfunction_claims(sources: Sources) -> Iterator[Finding]:
    lowest = min(_gap(sources, "interval", p).min() for p in (2, 3, 4, 8))
    yield judged(
        "In 1D, u_p lies above the distance function",
        "above",
        f"least gap {lowest:.0e}",
        lowest > -1e-9,
        "for p = 2, 3, 4, 8",
    )
    for p in (5, 10):
        y, u = along_y_axis(sources["disk"], p)
        dip = (u - 1 + np.abs(y)).min()
        yield judged(
            f"On the disk, u_{p} dips below the distance function",
            "below",
            f"{dip:.4f}",
            dip < -1e-3,
            "by more than 1e-3",
        )
    for name in ("interval", "disk", "hemisphere", "half-torus"):
        gaps = [np.abs(_gap(sources, name, p)).max() for p in (3, 10, 100)]
        yield judged(
            f"On the {name}, u_p approaches the distance function",
            "converges",
            "largest gaps " + ", ".join(f"{gap:.3f}" for gap in gaps) + " at p = 3, 10, 100",
            gaps[0] > gaps[1] > gaps[2] and gaps[2] < 0.02,
            "the gap falls, to below 0.02",
        )
    gaps = [np.abs(_gap(sources, "square", p)).max() for p in (50, 100)]
    yield judged(
        "On the square, the limit is not the distance function",
        "not the distance",
        f"largest gaps {gaps[0]:.3f} at p = 50, {gaps[1]:.3f} at p = 100",
        2 * gaps[1] - gaps[0] > 0.02,
        "the gap, extrapolated linearly in 1/p, stays above the 0.02 that the other domains fall below",
    )
    x = sources["interval"].mesh.vertices[:, 0]
    for p in (3, 10):
        near = (x > 0.01) & (x < 0.06)
        exponent = np.polyfit(np.log(x[near]), np.log(1 - sources["interval"].eigenfunction(p)[near]), 1)[0]
        holds = abs(exponent * (p - 1) / p - 1) < 0.02
        yield judged(
            f"The cusp of u_{p} has the exponent p/(p − 1)",
            f"{p / (p - 1):.3f}",
            f"{exponent:.3f}",
            holds,
            "within 2%, fitted on 0.01 < x < 0.06",
        )


def method_claims(sources: Sources) -> Iterator[Finding]:
    counts = {sources.cells(role): sources[role][100].most_cg_iterations or 0 for role in sources.roles("cg:")}
    yield judged(
        "CG with multigrid needs fewer than 50 iterations",
        "< 50",
        ", ".join(f"at most {count} on {cells:,} cells" for cells, count in counts.items()),
        max(counts.values()) < 50,
        "every solve on the disk to p = 100, with PETSc's GAMG in place of Trilinos, "
        "whose count depends on the order of the unknowns",
        "The multigrid is not the paper's.",
    )
    for name in ("disk", "hemisphere", "half-torus"):
        d_m = sources.distance(name).largest
        yield judged(
            f"ADMM finds d_m on the {name}",
            "1",
            f"{d_m:.4f} in {sources.distance(name).iterations} iterations",
            abs(d_m - 1) < 0.02,
            "within 2%",
        )
    paper, newton = sources["rescaled:paper"], sources["rescaled:newton"]
    in_λ = max(
        abs(_λ(sources, "rescaled:paper", pair.p) / _λ(sources, "rescaled:newton", pair.p) - 1) for pair in paper
    )
    in_u = max(np.abs(paper.eigenfunction(pair.p) - newton.eigenfunction(pair.p)).max() for pair in paper)
    yield judged(
        "Algorithm 2 gives the eigenpair of the default method on the duck",
        "the same",
        f"λ within {in_λ:.0e} and u within {in_u:.0e}; α went from {paper[2.5].scale:.3f} to {paper[50].scale:.3f}",
        in_λ < 1e-6 and in_u < 1e-4,
        "λ within 1e-6 and u within 1e-4, for p up to 50",
    )
    yield from _method_details(sources)


def _method_details(sources: Sources) -> Iterator[Finding]:
    slow = sources[sources.roles("cg:")[0]]
    per_p = (slow[10].newton_steps - slow[3].newton_steps) / 7
    yield judged(
        "K + λM gives the Newton direction",
        "the same direction",
        f"{per_p:.1f} steps for each p from 4 to 10",
        per_p <= 5,
        "at most 5 steps from the last p, as quadratic convergence from 0.05 to 1e-7 would need",
        "The shift keeps the fixed point but changes the direction, and convergence is linear.",
        WRONG_IN_PRINT,
    )
    # The least positive double is 2^(−1074).
    limit = 2 - 1074 * np.log(2) / np.log(SolverOptions.eta)
    yield judged(
        "In doubles, η = 1e-5 keeps the weight positive where ∇u = 0",
        "γ > 0, which is true in exact arithmetic",
        f"η^(p−2) is 0 from p = {np.ceil(limit):.0f}",
        limit > 100,
        "η^(p−2) is a non-zero double up to p = 100",
        "It underflows, so at large p it regularises nothing.",
        REMARK,
    )
    growth = (_λ(sources, "disk:0.5", 100) / _λ(sources, "disk:0.5", 80)) ** (1 / 20)
    yield judged(
        "Algorithm 2 holds λ in range however far d_m is from 1",
        "no exact geometric information needed; the surfaces are scaled by an approximate d_m",
        f"at d_m = 0.5, λ grows {growth:.3f}-fold for each step of 1 in p",
        growth < 2,
        "λ grows by less than the factor 2 that one step can remove",
        "It keeps up only for d_m between about 1/2 and 2, so it needs a rough d_m.",
        REMARK,
    )
    two, accurate = _λ(sources, "quadrature:2", 100), _λ(sources, "quadrature:accurate", 100)
    yield judged(
        "The tables' values are those of accurate quadrature",
        "5.8252e+05 on the square of 256 cells at p = 100",
        f"{accurate:.1f} integrated accurately, {two:.1f} with 2 points",
        abs(accurate / 5.8252e05 - 1) < 0.01,
        "within 1%",
        "The paper names no rule. Solving with 2 Gauss points per direction and reporting with 3 gives its tables.",
        REMARK,
    )
