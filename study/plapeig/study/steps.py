"""The steps that the workflow's rules run, apart from the solves. Each imports only what it needs."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from plapeig.study.confirming import confirm as confirm
from plapeig.study.meshing import mesh as mesh

Output = dict[str, Path]


def fetch(url: str, sha256: str, folder: str | None, output: Output) -> None:
    from plapeig.study.surfaces import download

    download.fetch(url, sha256, output["model"], Path(folder) if folder else None)


def table(solves: list[str], title: str, exact: bool, output: Output) -> None:
    from plapeig.output import load
    from plapeig.study.analysis import convergence, tables

    tables.write(convergence.table([load(path) for path in solves], exact), title, exact, output)


def figure(name: str, sources: dict[str, str], looks: dict[str, Any], output: Output) -> None:
    from plapeig.study.figures.catalogue import FIGURES
    from plapeig.study.sources import Sources

    FIGURES[name](Sources(sources, looks)).save(output)


def own_figures(solve: str, output: Output, title: str | None = None) -> None:
    from plapeig.output import load
    from plapeig.pictures.style import save
    from plapeig.results import export

    results = load(solve)
    results = replace(results, domain=title or results.domain)
    save(results.plot(), output["contours"], output["contours_pdf"])
    save(results.plot_eigenvalues(), output["eigenvalues"], output["eigenvalues_pdf"])
    export.write_csv(results, output["data"])
    export.write_vtu(results, output["vtu"])


def vtu(solve: str, p: list[float], output: Output) -> None:
    from plapeig.output import load
    from plapeig.results import export

    results = load(solve)
    export.write_vtu(replace(results, eigenpairs=[pair for pair in results if pair.p in p]), output["vtu"])


def audit(sources: dict[str, str], folder: str, printed: str, output: Output) -> None:
    from plapeig.study.analysis.audit import write_audit
    from plapeig.study.sources import Sources

    write_audit(Sources(sources, {}), Path(folder, "tables"), Path(printed), output["csv"])


def report(output: Output, **context: Any) -> None:
    from plapeig.study.analysis.report import write_report

    write_report(output["html"], **context)


def accuracy_tables(
    sources: dict[str, str],
    confirmations: dict[str, str] | None,
    printed: str,
    output: Output,
    tables: str | None = None,
) -> None:
    from plapeig.experiments import text
    from plapeig.files import write_text
    from plapeig.study.analysis import accuracy
    from plapeig.study.sources import Sources

    solves = Sources(sources, {})
    write_text(output["calibration"], text.to_csv(accuracy.calibration(solves)))
    polygons = accuracy.polygons(solves, confirmations, Path(printed))
    write_text(output["eigenvalues"], text.to_csv(polygons))
    if "enclosures" in output:
        write_text(output["enclosures"], text.to_csv(accuracy.enclosures(solves).reset_index()))
    if tables:
        write_text(output["finest"], text.to_csv(accuracy.finest(Path(tables), Path(printed), polygons)))


def best_polygon(**arguments: Any) -> None:
    from plapeig.study import optimising

    optimising.best_polygon(**arguments)


def problem_tables(sources: dict[str, str], polygons: list[str], output: Output) -> None:
    from plapeig.experiments import text
    from plapeig.files import write_text
    from plapeig.study import drums
    from plapeig.study.analysis import problems
    from plapeig.study.sources import Sources

    write_text(output["problems"], text.to_csv(problems.problems(Sources(sources, {}))))
    write_text(output["polygons"], text.to_csv(problems.best_polygons(polygons)))
    # The rules of earlier releases have no such output.
    if "drums" in output:
        write_text(output["drums"], text.to_csv(drums.drums(Sources(sources, {}))))


def publish(copies: dict[str, str], output: Output) -> None:
    from plapeig.files import atomic

    for target, source in copies.items():
        with atomic(Path(target)) as temporary:
            temporary.write_bytes(Path(source).read_bytes())
