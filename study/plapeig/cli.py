"""The `plapeig` command."""

import argparse
import json
import logging
import os
import shlex
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn, TextIO

from plapeig import __version__, parallel
from plapeig.errors import ConvergenceError, FiredrakeMissingError, InputError

if TYPE_CHECKING:
    from plapeig.geometry.prepare import MeshOptions
    from plapeig.store import Results

log = logging.getLogger("plapeig")

FAILED, BAD_INPUT, NOT_CONVERGED = 1, 2, 3
_MESH_OPTIONS = ("refine", "quads", "dirichlet", "keep", "weld", "size", "scale")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See '{self.prog} --help'.")


def _add_domain(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("domain", metavar="DOMAIN", help="interval, disk, square, hemisphere, half-torus, or a file")
    parser.add_argument(
        "--json", action="store_true", help="print one JSON object, and nothing else, on standard output"
    )
    add = parser.add_argument_group("mesh").add_argument
    add("--refine", type=int, metavar="N", help="uniform refinements (default: 0 for a file)")
    add("--quads", action="store_true", help="split each triangle into three quadrilaterals")
    add("--dirichlet", action="append", metavar="SPEC", help="where u = 0, repeatable: boundary (default), "
        "tag:NAME_OR_NUMBER, point:X,Y,Z, ball:X,Y,Z,R or plane:A,B,C,D")  # fmt: skip
    add("--keep", metavar="A,B,C,D", help="keep the cells whose centre has Ax+By+Cz > D")
    add("--no-weld", dest="weld", action="store_false", help="leave coincident vertices apart, as along a slit")
    add("--size", type=float, metavar="H", help="cell size for a polygon or STEP file (default: 1/30 of its extent)")
    add("--scale", type=float, metavar="ALPHA", help="multiply the coordinates by this, last of all")


def _add_solve(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("solver").add_argument
    add("--p", type=float, nargs="+", action="extend", required=True, metavar="P", help="exponents, from 2 to 10000")
    add("--method", metavar="newton|paper", help="the fast method (default), or the paper's Algorithms 1 and 2")
    add("--quadrature", metavar="accurate|paper|N", help="accurate (default); paper: solve with 2 points and report "
        "with 3; N: N points per direction")  # fmt: skip
    add("--tol", type=float, metavar="T", help="adapt the mesh until the estimated relative error of λ is below T")
    add("--max-dofs", type=int, metavar="N", help="the budget of unknowns for --tol (default: 200000)")
    add("--max-steps", type=int, metavar="N", help="Newton steps allowed at one p (default: 60, or 2000 for paper)")
    add("--petsc", action="append", metavar="OPTIONS", help="PETSc options, as in --petsc '-snes_monitor'; "
        "whatever follows -- goes to PETSc too")  # fmt: skip
    add = parser.add_argument_group("the paper's method").add_argument
    add(
        "--rescale",
        metavar="none|distance|threshold",
        help="Algorithm 1 as is (default), α = 1/d_m, or that and Algorithm 2",
    )
    for flag, meaning in {
        "--dp": "step in p (default: 1)",
        "--eta": "regularisation η (default: 1e-5)",
        "--c1": "sufficient decrease c₁ (default: 1e-3)",
        "--tau-minus": "lower threshold τ₋ (default: 2)",
        "--tau-plus": "upper threshold τ₊ (default: 20)",
        "--newton-tol": "relative change in u (default: 1e-7)",
        "--cg-tol": "relative residual of CG (default: 1e-6)",
    }.items():
        add(flag, type=float, metavar="X", help=meaning)
    add = parser.add_argument_group("output").add_argument
    add("--out", metavar="DIR", help="write eigenvalues.csv, eigenfunctions.vtu, pictures and results.npz")
    add("--store", metavar="FILE.npz", help="write only the file that plapeig.load reopens")
    add(
        "--checkpoint",
        metavar="DIR",
        help="where checkpoints are kept until the solve ends (default: in ~/.cache/plapeig)",
    )
    add("--no-checkpoint", dest="checkpoint", action="store_const", const=None, help="keep no checkpoints")
    add("--quiet", action="store_true", help="show no progress")


def parser() -> argparse.ArgumentParser:
    main = _Parser(prog="plapeig", description="The first eigenpair of the p-Laplacian.", allow_abbrev=False)
    main.add_argument("--version", action="version", version=f"plapeig {__version__}")
    commands = main.add_subparsers(required=True, metavar="COMMAND")

    def command(action: Callable[..., int], summary: str, epilog: str | None = None) -> argparse.ArgumentParser:
        name = action.__name__.lstrip("_")
        added = commands.add_parser(
            name,
            help=summary,
            description=summary,
            epilog=epilog,
            argument_default=argparse.SUPPRESS,
            allow_abbrev=False,
        )
        added.set_defaults(action=action)
        return added

    solve = command(
        _solve, "compute eigenpairs", "Exit status: 0 all converged, 2 bad input, 3 some p did not converge."
    )
    _add_domain(solve)
    _add_solve(solve)
    _add_domain(command(_info, "describe a mesh, without solving"))
    distance = command(_distance, "compute d_m, the largest geodesic distance to the Dirichlet set")
    _add_domain(distance)
    distance.add_argument("--store", metavar="FILE.npz", help="write the distance at every vertex")
    command(_init, "write the study's workflow into a folder").add_argument("folder", metavar="DIR")
    return main


def petsc_options(texts: list[str]) -> dict[str, str | None]:
    options: dict[str, str | None] = {}
    try:
        words = shlex.split(" ".join(texts))
    except ValueError as error:
        raise InputError(f"--petsc cannot be read: {error}. Check its quotes.") from None
    for word in words:
        if word.startswith("-") and word.lstrip("-")[:1].isalpha():
            name, _, value = word.lstrip("-").partition("=")
            options[name] = value or None
        elif options and options[name] is None:
            options[name] = word
        else:
            raise InputError(f"{word!r} is not a PETSc option. Write them as --petsc '-name value'.")
    return options


def _solve(
    output: TextIO, json: bool = False, quiet: bool = False, petsc: list[str] | None = None, **options: Any
) -> int:
    from plapeig.api import solve

    cache = os.environ.get("PLAPEIG_CACHE") or Path(
        os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "plapeig"
    )
    options.setdefault("checkpoint", Path(cache, "checkpoints"))
    results = solve(petsc_options=petsc_options(petsc or []), progress=not quiet, **options)
    _show(output, results.summary() if json else _as_table(results))
    return 0 if results.converged else NOT_CONVERGED


def _as_table(results: "Results") -> str:
    summary = results.summary()
    adaptive = any(pair.dofs for pair in results)
    headings = [
        "p",
        "eigenvalue",
        "root",
        "steps",
        *(["unknowns", "est. error"] * adaptive),
        *(["body"] * (results.bodies > 1)),
    ]
    rows = [headings]
    for pair in results:
        if (exponent := pair.log10_eigenvalue) is None:
            rows.append([f"{pair.p:g}", "not converged"])
            continue
        value = f"{pair.eigenvalue:.9g}" if pair.eigenvalue else f"{10 ** (exponent % 1):.6f}e{exponent // 1:+.0f}"
        estimate = "none" if pair.error_estimate is None else f"{pair.error_estimate:.1e}"
        row = [
            f"{pair.p:g}",
            value,
            f"{pair.root:.10g}",
            str(pair.newton_steps),
            *([str(pair.dofs), estimate] * adaptive),
        ]
        rows.append(
            [*row, *([str(pair.body)] * (results.bodies > 1)), *([] if pair.converged else ["(tolerance not met)"])]
        )
    lines = [f"{results.domain}: {summary['cells']:,} cells, {summary['dofs']:,} unknowns"]
    lines += [
        "".join(f" {text:>{width}}" for text, width in zip(row, (7, 16, 16, 6, 9, 11, 5, 5), strict=False))
        for row in rows
    ]
    if all(pair.upper_bound for pair in results):
        lines.append("Each value is an upper bound on the domain's eigenvalue, up to a quadrature error below 1e-6.")
    return "\n".join(lines)


def _mesh_options(options: dict[str, Any]) -> "MeshOptions":
    from plapeig.geometry.prepare import MeshOptions

    return MeshOptions(**{name: options[name] for name in _MESH_OPTIONS if name in options})


def _info(output: TextIO, domain: str, json: bool = False, **options: Any) -> int:
    from plapeig.geometry.info import as_text, describe

    description = describe(domain, _mesh_options(options))
    _show(output, description if json else as_text(description))
    return 0


def _distance(output: TextIO, domain: str, json: bool = False, store: str | None = None, **options: Any) -> int:
    from plapeig.api import distance
    from plapeig.files import check_writable

    if store:
        parallel.on_first(lambda: check_writable(Path(store), is_folder=False))
    found = distance(domain, _mesh_options(options))
    if store:
        parallel.on_first(lambda: found.save(Path(store)))
    summary = {"largest_distance": found.largest, "scale": 1 / found.largest, "iterations": found.iterations}
    _show(
        output,
        summary
        if json
        else "d_m = {largest_distance:.4g}, so α = {scale:.4g} ({iterations} iterations)".format(**summary),
    )
    return 0


def _init(output: TextIO, folder: str) -> int:
    from plapeig.study.template import write_template

    write_template(Path(folder))
    _show(
        output, f"Wrote the study. Run it with: cd {shlex.quote(folder)} && snakemake --cores 2 --config size=reduced"
    )
    return 0


def _show(output: TextIO, content: str | dict[str, Any]) -> None:
    if parallel.is_first():
        print(content if isinstance(content, str) else json.dumps(content, allow_nan=False), file=output, flush=True)


def _normalised(arguments: list[str]) -> list[str]:
    """Join values that may begin with a minus to their flags, which argparse would take for options."""
    joined, words = [], iter(arguments)
    for word in words:
        if word == "--":
            joined.append(f"--petsc={shlex.join(words)}")
        else:
            joined.append(f"{word}={next(words, '')}" if word in ("--keep", "--petsc") else word)
    return joined


def main(arguments: list[str], output: TextIO | None = None) -> int:
    """Run a command, and return its exit status."""
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(logging.Formatter("plapeig: %(message)s"))
    handler.addFilter(lambda _: parallel.is_first())
    log.handlers, log.propagate = [handler], False
    log.setLevel(logging.INFO)
    try:
        options = vars(parser().parse_args(_normalised(arguments)))
        return options.pop("action")(output or sys.stdout, **options)
    except (InputError, FiredrakeMissingError) as error:
        log.error("error: %s", error)
        return BAD_INPUT
    except ConvergenceError as error:
        log.error("%s", error)
        return NOT_CONVERGED
    except OSError as error:
        log.error("error: %s. Make room or correct the path, and the same command resumes.", error)
        return FAILED
    finally:
        log.handlers, log.propagate = [], True


def run() -> NoReturn:
    """The process's entry point."""
    from signal import SIG_DFL, SIGINT, signal

    # Files are written atomically, so Ctrl-C can end the process at once, even inside PETSc.
    signal(SIGINT, SIG_DFL)
    parallel.prepare_process()
    output = sys.stdout
    if "--json" in sys.argv and not {"-h", "--help"} & set(sys.argv):
        # Whatever PETSc or a library prints goes to standard error.
        output = os.fdopen(os.dup(1), "w")
        os.dup2(2, 1)
    try:
        status = main(sys.argv[1:], output)
    except Exception as error:
        if isinstance(error, MemoryError):
            print("plapeig: error: out of memory. Use a smaller --refine or a coarser mesh.", file=sys.stderr)
        else:
            traceback.print_exc()
        status = FAILED
    # The other ranks may be waiting for this one.
    if status == FAILED and (comm := parallel.world()):
        comm.Abort(FAILED)
    sys.exit(status)
