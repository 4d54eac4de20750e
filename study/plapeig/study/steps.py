"""The steps that the workflow's rules run, apart from the solves. Each imports only what it needs."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

Output = dict[str, Path]


def fetch(url: str, sha256: str, folder: str | None, output: Output) -> None:
    from plapeig.geometry import download

    download.fetch(url, sha256, output["model"], Path(folder) if folder else None)


def mesh(name: str, options: dict[str, Any], output: Output, **source: Any) -> None:
    from plapeig.geometry.formats.outline import Polygon
    from plapeig.geometry.prepare import MeshOptions, Source, prepare
    from plapeig.geometry.shapes import generate

    given: Source
    if "shape" in source:
        given = generate(source["shape"], source["triangles"])
    elif "polygon" in source:
        given = Polygon(source["polygon"], source.get("holes", ()))
    else:
        given = source.get("builtin") or Path(source["file"])
    domain = prepare(given, MeshOptions(**options))
    logging.getLogger("plapeig").info(
        "%d cells; repaired: %s", len(domain.finest.mesh.cells), domain.repairs or "nothing"
    )
    replace(domain, name=name).save(output["mesh"])


def table(solves: list[str], title: str, exact: bool, output: Output) -> None:
    from plapeig.analysis import convergence, tables
    from plapeig.store import load

    tables.write(convergence.table([load(path) for path in solves], exact), title, exact, output)


def figure(name: str, sources: dict[str, str], looks: dict[str, Any], output: Output) -> None:
    from plapeig.figures.catalogue import FIGURES
    from plapeig.study.sources import Sources

    FIGURES[name](Sources(sources, looks)).save(output)


def own_figures(solve: str, output: Output) -> None:
    from plapeig import export
    from plapeig.figures.style import save
    from plapeig.store import load

    results = load(solve)
    save(results.plot(), output["contours"], output["contours_pdf"])
    save(results.plot_eigenvalues(), output["eigenvalues"], output["eigenvalues_pdf"])
    export.write_csv(results, output["data"])
    export.write_vtu(results, output["vtu"])


def vtu(solve: str, p: list[float], output: Output) -> None:
    from plapeig import export
    from plapeig.store import load

    results = load(solve)
    export.write_vtu(replace(results, eigenpairs=[pair for pair in results if pair.p in p]), output["vtu"])


def audit(sources: dict[str, str], folder: str, printed: str, output: Output) -> None:
    from plapeig.analysis.audit import write_audit
    from plapeig.study.sources import Sources

    write_audit(Sources(sources, {}), Path(folder, "tables"), Path(printed), output["csv"])


def report(output: Output, **context: Any) -> None:
    from plapeig.analysis.report import write_report

    write_report(output["html"], **context)


def confirm(solve: str, most_cells: int, output: Output) -> None:
    """The second route to an adaptive value on a polygon: P2 on its mesh and on uniform refinements of that."""
    import json
    import math
    import time

    from plapeig import provenance
    from plapeig.files import FORMAT_VERSION, write_text
    from plapeig.solver.adaptive.uniform import under_uniform_refinement
    from plapeig.store import load

    started, results = time.perf_counter(), load(solve)
    (pair,) = results
    assert pair.adapted is not None
    refinements = max(2, int(math.log(most_cells / len(pair.adapted.mesh.cells), 4)))
    cells, eigenvalues = zip(*under_uniform_refinement(pair, refinements)[-3:], strict=True)
    origin = provenance.record(results.provenance["parameters"], time.perf_counter() - started, ranks=1)
    record = {"format_version": FORMAT_VERSION, "cells": cells, "eigenvalues": eigenvalues, "provenance": origin}
    write_text(output["json"], json.dumps(record))


def accuracy_tables(
    sources: dict[str, str], confirmations: dict[str, str], printed: str, output: Output, tables: str | None = None
) -> None:
    from plapeig.analysis import accuracy, text
    from plapeig.files import write_text
    from plapeig.study.sources import Sources

    solves = Sources(sources, {})
    write_text(output["calibration"], text.to_csv(accuracy.calibration(solves)))
    polygons = accuracy.polygons(solves, confirmations, Path(printed))
    write_text(output["eigenvalues"], text.to_csv(polygons))
    if tables:
        write_text(output["finest"], text.to_csv(accuracy.finest(Path(tables), Path(printed), polygons)))


def publish(copies: dict[str, str], output: Output) -> None:
    from plapeig.files import atomic

    for target, source in copies.items():
        with atomic(Path(target)) as temporary:
            temporary.write_bytes(Path(source).read_bytes())
