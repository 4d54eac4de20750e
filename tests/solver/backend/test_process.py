"""A solve leaves its caller's process as it found it, and says what it lacks."""

import json
import platform
import sys

import firedrake as fd
import pytest

from plapeig.solver.backend import options, process
from samples import L_SHAPE, grid, obj

STATE = """
import os, resource, subprocess, sys
import numpy, scipy.linalg, threadpoolctl
import plapeig

def state():
    pools = {pool["filepath"]: pool["num_threads"] for pool in threadpoolctl.threadpool_info()}
    inherited = sorted(subprocess.check_output(["env"], text=True).splitlines())
    subnormal = sys.float_info.min / len("four") > 0
    return pools, inherited, dict(os.environ), subnormal, resource.getrlimit(resource.RLIMIT_STACK), sys.argv

before = state()
results = plapeig.solve("interval", 3, quadrature=2)
results.shape_gradient(3)
after = state()
assert before[0].items() <= after[0].items() and before[1:] == after[1:] and after[3], (before, after)
"""
KERNEL = """
import sys, threading
from plapeig.solver.backend.process import entry_point
import pyop2

@entry_point
def call(source):
    return pyop2.compilation.load(source, "c", comm=pyop2.mpi.COMM_SELF).f()
"""
THREADS = """
from concurrent.futures import ThreadPoolExecutor
import plapeig
with ThreadPoolExecutor(3) as pool:
    print(*(f"{each[3].eigenvalue:.3f}" for each in pool.map(lambda _: plapeig.solve("interval", 3), range(3))))
"""
RELEASE = """
import sys
from importlib import metadata
from plapeig.cli import main
version = metadata.version
metadata.version = lambda name: sys.argv[1] if name == "firedrake" else version(name)
status = main(sys.argv[2:])
assert "plapeig.solver.backend.lean_topology" not in sys.modules
sys.exit(status)
"""


def python(run, script, *arguments, **options):
    return run("bash", "-c", 'ulimit -Ss 8192; exec "$@"', "-", sys.executable, "-c", script, *arguments, **options)


def test_variables_threads_rounding_and_stack_are_as_before(run):
    names = "OMP_NUM_THREADS", "OMP_THREAD_LIMIT", "OPENBLAS_NUM_THREADS", "XDG_CACHE_HOME"
    done = run("env", *(word for name in names for word in ("-u", name)), sys.executable, "-c", STATE)
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.skipif(platform.machine() != "x86_64", reason="the kernel sets x86's control register")
def test_a_kernel_that_flushes_subnormal_numbers_does_so_only_during_the_solve(run):
    """It does what GCC 12 puts into every kernel."""
    flush = "int f(void) { __builtin_ia32_ldmxcsr(__builtin_ia32_stmxcsr() | 0x8040); return 0; }"
    script = f"{KERNEL}\ntiny = lambda *_: sys.float_info.min / len('four') > 0\n"
    assert python(run, f"{script}print(entry_point(lambda: tiny(call({flush!r})))(), tiny())").stdout == "False True\n"


def test_a_kernel_has_room_for_the_tables_of_the_finest_rule_in_any_thread(run):
    fill = "int f(void) { volatile char t[80000000]; for (int i = sizeof t; i--;) t[i] = 7; return t[0]; }"
    script = f"{KERNEL}\nprint(call({fill!r}))\nthreading.Thread(target=lambda: print(call({fill!r}))).start()"
    assert python(run, script).stdout == "7\n7\n"


def test_threads_that_solve_at_once_all_get_the_answer(run):
    assert python(run, THREADS).stdout == "3.536 3.536 3.536\n"


@pytest.mark.slow
def test_no_processor_loads_the_kernels_of_another(run, tmp_path):
    def libraries_after(name):
        script = f"import plapeig.solver.backend.process as here, plapeig; here.processor = lambda: {name!r}\n"
        script += "plapeig.solve('interval', 2, quadrature=2)"
        done = python(run, script, environment={"PYOP2_CACHE_DIR": str(tmp_path)})
        assert done.returncode == 0, done.stderr
        return len(list(tmp_path.rglob("*.so")))

    first, again, other = map(libraries_after, ("old", "old", "new"))
    assert 0 < first == again == other / 2


@pytest.mark.parametrize("degree", [2, 3, 4])
def test_the_compiler_gets_a_sum_over_quadrature_points_right(degree):
    """GCC 15 does not, with Firedrake's own flags."""

    @process.entry_point
    def mean_gradients():
        mesh = fd.UnitSquareMesh(3, 3)
        x, y = fd.SpatialCoordinate(mesh)
        u = fd.Function(fd.FunctionSpace(mesh, "Lagrange", degree)).interpolate(x + 2 * y)
        cell = fd.TestFunction(fd.VectorFunctionSpace(mesh, "DG", 0))
        return 18 * fd.assemble(fd.inner(fd.grad(u), cell) * fd.dx(degree=3)).dat.data_ro

    assert mean_gradients().ravel().tolist() == pytest.approx([1, 2] * 18)


def test_options_that_firedrake_sets_are_not_taken_for_the_users():
    given = {"options_left": "no", "firedrake_0_ksp_type": "cg", "pc_type": "lu"}
    with options.petsc_options(given):
        assert given.keys() & options.chosen({}) == {"pc_type"}


def test_ranks_on_unlike_processors_compile_for_all_of_them():
    assert process.compiler_flag(["old", "new"]).startswith("-march=")
    assert not process.compiler_flag(["new", "new"]).startswith("-march=")


@pytest.mark.parametrize(
    ("release", "flags", "status", "said"),
    [
        ("2025.10.2", [], 2, "solving needs Firedrake 2026.10, and this is 2025.10"),
        ("2026.4.1", ["--tol", 0.1], 2, "--tol or optimise, needs Firedrake 2026.10, and this is 2026.4"),
        ("2027.4.0.dev0", [], 0, "tested with Firedrake 2026.10 alone, and this is 2027.4"),
    ],
)
def test_another_release_of_firedrake_is_named(run, release, flags, status, said):
    done = python(run, RELEASE, release, "solve", "interval", "--p", 3, *flags)
    assert done.returncode == status and said in done.stderr and ("3.536" in done.stdout) == (status == 0)


def test_without_netgen_a_mesh_file_is_solved_and_an_outline_is_refused(run, tmp_path):
    (tmp_path / "a.obj").write_text(obj(*grid(8)))
    (tmp_path / "a.json").write_text(json.dumps(L_SHAPE))
    script = "import sys; sys.modules['netgen'] = None; from plapeig.cli import main; sys.exit(main(sys.argv[1:]))"
    mesh, outline = (python(run, script, "solve", name, "--p", 3, "--quadrature", 2) for name in ("a.obj", "a.json"))
    assert mesh.returncode == 0 and "64.3919" in mesh.stdout
    assert outline.returncode == 2 and "needs Netgen" in outline.stderr
