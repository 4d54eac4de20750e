"""The state of the process that a solve needs, set while it runs and put back afterwards.

That is one thread for BLAS and OpenMP, a large stack, and kernels that suit this processor. Loading a kernel can also
change how subnormal numbers are rounded.
"""

import ctypes
import hashlib
import logging
import os
import platform
import re
import resource
import shlex
import subprocess
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar, copy_context
from functools import cache, partial, wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from threadpoolctl import ThreadpoolController

from plapeig import parallel, progress

P = ParamSpec("P")
T = TypeVar("T")

# A kernel keeps its tables on the stack, and those of a fine rule on tetrahedra are larger than the usual 8 MB.
# Linux leaves this much room for the stack of any process.
STACK_BYTES = 120 * 2**20
_BASELINES = {"x86_64": "-march=x86-64", "aarch64": "-march=armv8-a"}
# PETSc is not safe for threads, so they take turns.
_one_at_a_time = threading.Lock()
_solving = ContextVar("solving", default=False)


@contextmanager
def floating_point_mode_kept() -> Iterator[None]:
    """A library that GCC 12 linked with -ffast-math sets the processor to flush subnormal numbers to zero."""
    libc = ctypes.CDLL(None)
    mode = ctypes.create_string_buffer(256)
    libc.fegetenv(mode)
    try:
        yield
    finally:
        libc.fesetenv(mode)


@cache
def processor() -> str:
    """A digest of all that -march=native depends on."""
    listing = Path("/proc/cpuinfo")
    first = listing.read_text().partition("\n\n")[0] if listing.exists() else ""
    lines = re.findall(r"(?m)^(?:vendor_id|cpu family|model|flags|Features|CPU implementer|CPU part|cpu)\s*:.*", first)
    return hashlib.sha256(repr([platform.machine(), *lines]).encode()).hexdigest()[:12]


def compiler_flag(processors: list[str]) -> str:
    """PyOP2 keys its kernels by the flags, and ranks share them. So unlike processors get what all of them can run."""
    return f"-DPROCESSOR_{processors[0]}" if len(set(processors)) == 1 else _BASELINES.get(platform.machine(), "")


@cache
def _against_miscompilation() -> str:
    """At the -O2 that Firedrake gives it, GCC 15 vectorises sums over quadrature points wrongly, and says nothing."""
    from petsctools import get_petscvariables

    command = [*shlex.split(get_petscvariables()["CC"]), "-dM", "-E", "-x", "c", os.devnull]
    version = re.search(r"__GNUC__ (\d+)", subprocess.run(command, capture_output=True, text=True).stdout)
    return "-fno-tree-loop-vectorize" if version and int(version[1]) >= 15 else ""


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def _compiling_announced(options: dict[str, Any]) -> Iterator[None]:
    """PyOP2 logs each kernel that it compiles, at a level that is usually hidden."""
    logger = logging.getLogger("pyop2")
    usual = logger.getEffectiveLevel()

    def announce(record: logging.LogRecord) -> bool:
        if "Compiling wrapper" in str(record.msg):
            progress.keep("compiling kernels for this kind of problem. They are kept, so later solves need not wait")
        return record.levelno >= usual

    with ExitStack() as undo:
        undo.callback(logger.setLevel, logger.level)
        undo.callback(logger.removeFilter, announce)
        logger.setLevel(min(usual, logging.INFO))
        logger.addFilter(announce)
        # The first mesh sets the level again, from PyOP2's options.
        undo.callback(options.__setitem__, "log_level", options["log_level"])
        options["log_level"] = logging.getLevelName(logger.level)
        yield


def _configured(task: Callable[[], T], flag: str) -> T:
    from firedrake import parameters

    compiling = parameters["pyop2_options"]
    with ExitStack() as undo:
        undo.enter_context(floating_point_mode_kept())
        undo.enter_context(_thread_pools().limit(limits=1))
        # CHOLMOD 3 asks for four threads whatever the default is.
        for openmp in (pool.dynlib for pool in _thread_pools().select(user_api="openmp").lib_controllers):
            undo.callback(openmp.omp_set_max_active_levels, openmp.omp_get_max_active_levels())
            openmp.omp_set_max_active_levels(0)
        undo.callback(compiling.__setitem__, "cflags", compiling["cflags"])
        compiling["cflags"] += f" {flag} {_against_miscompilation()}"
        undo.enter_context(_compiling_announced(compiling))
        undo.callback(_solving.reset, _solving.set(True))
        return task()


def _with_large_stack(task: Callable[[], T]) -> T:
    """Only the main thread's stack can grow, so any other thread hands the task to a new one."""
    limits = now, most = resource.getrlimit(resource.RLIMIT_STACK)
    if threading.current_thread() is threading.main_thread() and not 0 <= most < STACK_BYTES:
        resource.setrlimit(resource.RLIMIT_STACK, (STACK_BYTES if 0 <= now < STACK_BYTES else now, most))
        try:
            return task()
        finally:
            resource.setrlimit(resource.RLIMIT_STACK, limits)
    with ThreadPoolExecutor(1) as pool:
        usual = threading.stack_size(STACK_BYTES)
        try:
            outcome = pool.submit(copy_context().run, task)
        finally:
            threading.stack_size(usual)
        return outcome.result()


def entry_point(function: Callable[P, T], collective: bool = False) -> Callable[P, T]:
    """For each function through which the rest of plapeig calls the solver."""

    @wraps(function)
    def call(*arguments: P.args, **keywords: P.kwargs) -> T:
        task = partial(function, *arguments, **keywords)
        if _solving.get():
            return task()
        with _one_at_a_time:
            comm = parallel.world() if collective else None
            flag = compiler_flag(comm.allgather(processor()) if comm else [processor()])
            return _with_large_stack(partial(_configured, task, flag))

    return call


def collective_entry_point(function: Callable[P, T]) -> Callable[P, T]:
    """The same, for one that all ranks call together."""
    return entry_point(function, collective=True)
