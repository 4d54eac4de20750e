"""Proved intervals contain exact values, and no change to a certificate proves a false one."""

import ast
import json
import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.optimize import brentq

import plapeig
from plapeig import checker
from plapeig.exact import interval
from plapeig.files import read_archive, write_archive
from plapeig.results.certificate import posed_by, written
from samples import L_SHAPE, ROOT, triangles

RECTANGLE = [(0, 0), (2, 0), (2, 1), (0, 1)]
OF_RECTANGLE = 1.25 * np.pi**2
ENDS = ["plane:1,0,0,0", "plane:1,0,0,2"]


def robin_interval(p, β):
    """On a length of 2. The first integral gives u at an end from λ, and the length from that."""

    def length(λ):
        end = (1 + (p - 1) * β ** (p / (p - 1)) / λ) ** (-1 / p)
        return 2 * quad(lambda u: (λ * (1 - u**p) / (p - 1)) ** (-1 / p), end, 1)[0]

    return brentq(lambda λ: length(λ) - 2, 1e-2, interval.eigenvalue(p))


def encloses(pair, value, tol):
    low, high = pair.eigenvalue_interval
    return pair.converged and low <= value <= high and high / low - 1 <= tol and low <= pair.eigenvalue <= high


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    path = tmp_path_factory.mktemp("certified") / "results.npz"
    plapeig.solve(RECTANGLE, 2, tol=1e-2, certify=True, store=path)
    return path


@pytest.mark.parametrize(
    ("domain", "p", "options", "true"),
    [
        ([(0, 0), (1, 0), (0.5, np.sqrt(0.75))], 2, {}, 16 * np.pi**2 / 3),
        (RECTANGLE, 6, {"dirichlet": ENDS}, interval.eigenvalue(6)),
        (RECTANGLE, 3, {"robin": [f"2:{end}" for end in ENDS]}, robin_interval(3, 2)),
        (RECTANGLE, 3, {"stiffness": 6, "density": 2, "dirichlet": ENDS, "scale": 1e3}, 3e-9 * interval.eigenvalue(3)),
        (RECTANGLE, 2, {"dirichlet": ["boundary", "plane:1,0,0,0.75"]}, np.pi**2 * (1 + 1.25**-2)),
        pytest.param(RECTANGLE, 1.2, {"dirichlet": ENDS}, interval.eigenvalue(1.2), marks=pytest.mark.slow),
        pytest.param(
            RECTANGLE, 1.5, {"robin": [f"2:{end}" for end in ENDS]}, robin_interval(1.5, 2), marks=pytest.mark.slow
        ),
        pytest.param(RECTANGLE, 50, {"dirichlet": ENDS}, interval.eigenvalue(50), marks=pytest.mark.slow),
    ],
    ids=["triangle", "strip", "Robin", "weights", "two pieces", "near 1", "Robin below 2", "large p"],
)
def test_an_exact_value_is_enclosed(domain, p, options, true):
    assert encloses(plapeig.solve(domain, p, tol=2e-3, certify=True, **options)[p], true, 2e-3)


def test_a_folded_sheet_has_the_flat_one_s_eigenvalue():
    vertices, cells = triangles(4)
    beyond = (vertices[:, 0] - 0.5).clip(0)
    folded = vertices + np.outer(beyond, [-0.4, 0, 0.8])
    assert encloses(plapeig.solve((folded, cells), 2, tol=1e-2, certify=True)[2], 2 * np.pi**2, 1e-2)


def test_a_gap_that_is_not_reached_leaves_a_true_interval(cli, tmp_path):
    (tmp_path / "a.json").write_text(json.dumps(RECTANGLE))
    status, out, err = cli(
        *[
            "solve",
            "a.json",
            "--p",
            "2",
            "--tol",
            "1e-4",
            "--certify",
            "--max-dofs",
            "1500",
            "--json",
            "--store",
            "a.npz",
        ]
    )
    low, high = json.loads(out)["eigenpairs"][0]["eigenvalue_interval"]
    assert status == 3 and "--max-dofs" in err and 0.8 * OF_RECTANGLE < low <= OF_RECTANGLE <= high
    assert cli("verify", "a.npz")[0] == 0


@pytest.mark.parametrize(
    ("domain", "options", "named"),
    [
        ("disk", {}, "curves"),
        ("ball", {"refine": 1}, "a volume"),
        ("interval", {}, "an interval"),
        ("square", {"index": 2}, "higher eigenpairs"),
        ("square", {"p": 1.1}, "p = 1.1"),
        ("square", {"tol": None}, "--tol"),
        (triangles(4), {"density": lambda points: 1 + points[:, 0]}, "--density"),
        (triangles(4), {"dirichlet": "point:0.5,0.5,0"}, "a Dirichlet point"),
    ],
)
def test_what_is_not_covered_is_refused_by_name(domain, options, named):
    with pytest.raises(plapeig.InputError, match=named):
        plapeig.solve(domain, **{"p": 3, "tol": 1e-2, "certify": True} | options)


def test_verifying_needs_no_firedrake_and_the_checker_only_numpy(run, stored):
    script = "import sys; sys.modules['firedrake'] = None; from plapeig.cli import main; sys.exit(main(sys.argv[1:]))"
    done = run(sys.executable, "-c", script, "verify", stored.parent, "--json")
    low, high = json.loads(done.stdout)["certificates"][0]["eigenvalue_interval"]
    assert done.returncode == 0 and low <= OF_RECTANGLE <= high
    nodes = list(ast.walk(ast.parse((ROOT / "study/plapeig/checker.py").read_text())))
    names = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    names |= {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    assert {name.split(".")[0] for name in names} - sys.stdlib_module_names == {"numpy"}


def test_results_without_an_interval_are_not_verified(cli):
    status, _, err = cli("verify", ROOT / "tests/data/results-format-1.npz")
    assert status == 2 and "states no interval" in err


def changed(stored, change):
    header, arrays = read_archive(stored, "results")
    change(header["eigenpairs"][0], arrays)
    write_archive(path := stored.with_name("changed.npz"), "results", header, arrays)
    return plapeig.verify(path)


@settings(max_examples=60)
@given(st.data())
def test_no_change_proves_a_false_interval(stored, data):
    """The interval is made false, and one array of the certificate or of the mesh is changed in its support."""
    name = data.draw(st.sampled_from(["phi", "fluxes", "u", "corners", "u_corners", "vertices", "scale", "parents"]))
    factor = data.draw(st.sampled_from([0, -1, 0.5, 0.99, 1 + 1e-9, 1.01, 3, np.nan, np.inf]))
    place = data.draw(st.none() | st.floats(0, 0.999))
    is_above = data.draw(st.booleans())

    def change(pair, arrays):
        root = np.sqrt(OF_RECTANGLE)
        pair["root_interval"] = [root * 1.00001, 2 * root] if is_above else [0, root * 0.99999]
        pair["root"] = sum(pair["root_interval"]) / 2
        array = arrays[f"0/certificate/{name}"].copy()
        chosen = slice(None) if place is None else [int(place * array.size)]
        with np.errstate(all="ignore"):
            array.reshape(-1)[chosen] = array.reshape(-1)[chosen] * factor
        arrays[f"0/certificate/{name}"] = array

    assert not changed(stored, change)


def test_a_wider_interval_follows_and_another_domain_does_not(stored):
    def widen(pair, arrays):
        pair["root_interval"] = [1, 5]

    def stretch(pair, arrays):
        arrays["vertices"] = arrays["flat_vertices"] = 1.1 * arrays["vertices"]

    assert changed(stored, widen)
    assert "another problem" in changed(stored, stretch).certificates[0].message


@pytest.mark.parametrize(
    "fault", ["H(div)", "φ is positive", "φ is continuous", "u is continuous", "u vanishes", "no gap"]
)
def test_each_hypothesis_of_the_theorem_is_checked(stored, fault):
    certificate = plapeig.load(stored)[2].certificate
    posed = posed_by(certificate.level)
    w = certificate.witness
    noise = np.random.default_rng(0).uniform(1, 1 + 1e-12, (len(w.φ) + len(w.u), 10))
    inner = (w.corners > 0).any(axis=1).all(axis=1) & (w.corners.max(axis=2) < 1).all(axis=1)
    kept = np.arange(len(w.φ)) != inner.argmax()
    faulty = {
        "H(div)": {"fluxes": w.fluxes * noise[: len(w.φ), None]},
        "φ is positive": {"φ": w.φ - w.φ.min()},
        "φ is continuous": {"φ": w.φ * noise[: len(w.φ)]},
        "u is continuous": {"u": w.u * noise[: len(w.u)]},
        "u vanishes": {"u": w.u + 1e-12},
        "no gap": {name: getattr(w, name)[kept] for name in ("parents", "corners", "φ", "fluxes")},
    }[fault]
    witness = replace(w, **faulty)
    with pytest.raises(checker.Rejected) as raised:
        checker.lower_root(posed, witness, 2, 3.0)
        checker.upper_root(posed, witness, 2)
    assert fault in str(raised.value) or (fault == "no gap" and "the mesh" in str(raised.value))


def test_an_interval_is_printed_outwards():
    assert written([1.23456, 1.23654]) == "[1.2345, 1.2366]"


@pytest.mark.slow
def test_the_l_shape_agrees_with_an_independent_code():
    """Its bounds are 23.98474 and 23.9849984."""
    low, high = plapeig.solve(L_SHAPE, 3, tol=1e-4, certify=True)[3].eigenvalue_interval
    assert low <= 23.9849984 and high >= 23.98474 and high / low - 1 <= 1e-4


@pytest.mark.slow
def test_sharp_corners_do_not_stop_the_way_to_a_large_p():
    """Cells in the corners have large slacks that do not hold λ down, and refining them makes more such cells."""
    triangle = [(0, 0), (2 * 3**0.5, 0), (3**0.5, 3)]
    tight = plapeig.solve(triangle, 100, tol=3e-4)[100].eigenvalue
    assert encloses(plapeig.solve(triangle, 100, tol=2e-3, certify=True)[100], tight, 2e-3)
