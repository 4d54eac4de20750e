"""The `plapeig` command. Each of its commands is a module with `configure` and `run`."""

import argparse
import io
import logging
import os
import shlex
import sys
import traceback
from typing import NoReturn, TextIO

from plapeig import __version__, parallel
from plapeig.cli import compile, distance, info, init, optimise, poisson, solve, verify
from plapeig.cli.common import BAD_INPUT, FAILED, NOT_CONVERGED
from plapeig.cli.solve import petsc_options as petsc_options
from plapeig.errors import ConvergenceError, FiredrakeMissingError, InputError
from plapeig.options import PAPER

log = logging.getLogger("plapeig")


class _Parser(argparse.ArgumentParser):
    def format_help(self) -> str:
        """The flags of the paper's method come last, and only under --help-paper."""
        text, paper, _ = super().format_help().partition(f"\n{PAPER}:\n")
        return text + ("\nThe options of --method paper are listed by --help-paper.\n" if paper else "")

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See '{self.prog} --help'.")


def parser() -> argparse.ArgumentParser:
    main = _Parser(prog="plapeig", description="Eigenpairs of the p-Laplacian.", allow_abbrev=False)
    main.add_argument("--version", action="version", version=f"plapeig {__version__}")
    commands = main.add_subparsers(required=True, metavar="COMMAND")
    for module in (solve, poisson, optimise, verify, info, distance, init, compile):
        name, text = module.__name__.rpartition(".")[2], module.__doc__ or ""
        command = commands.add_parser(
            name, help=text.partition(".")[0], description=text, argument_default=argparse.SUPPRESS, allow_abbrev=False
        )
        command.set_defaults(action=module.run)
        module.configure(command)
    return main


def _normalised(arguments: list[str]) -> list[str]:
    """Join values that may begin with a minus to their flags, which argparse would take for options."""
    joined, words = [], iter(arguments)
    for word in words:
        if word == "--":
            joined.append(f"--petsc={shlex.join(words)}")
        else:
            joined.append(
                f"{word}={next(words, '')}"
                if word in ("--keep", "--petsc", "--robin", "--stiffness", "--density", "--source", "--value", "--flux")
                else word
            )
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
    except MemoryError:
        log.error("error: out of memory. Use a smaller --refine or --max-dofs, or a coarser mesh.")
        return FAILED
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
    if isinstance(output, io.TextIOWrapper):
        # A terminal's code page may lack ∇, or the letters of a tag.
        output.reconfigure(errors="backslashreplace")
    if "--json" in sys.argv and not {"-h", "--help", "--help-paper"} & set(sys.argv):
        # Whatever PETSc or a library prints goes to standard error.
        output = os.fdopen(os.dup(1), "w")
        os.dup2(2, 1)
    try:
        status = main(sys.argv[1:], output)
    except Exception:
        traceback.print_exc()
        status = FAILED
    # The other ranks may be waiting for this one.
    if status == FAILED and (comm := parallel.world()):
        comm.Abort(FAILED)
    sys.exit(status)
