"""An experiment's file is checked before any job, and its cases keep their names and identities."""

import math
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from plapeig import InputError
from plapeig.experiments.commands import COMMANDS
from plapeig.experiments.digits import rounded, supported
from plapeig.experiments.document import Scalar
from plapeig.experiments.experiment import Experiment
from plapeig.experiments.reference import read_reference, verdicts
from plapeig.experiments.rows import Row

SHAPES = """
import numpy as np
WIDTH = 2
def corner(height): return (WIDTH, height)
def box(height, tilt=0): return [(0, 0), (WIDTH, tilt), corner(height), (0, height)]
def from_file(): return np.loadtxt("outline.txt")
def bump(points, strength=1): return 1 + strength * points[:, 0] ** 2
"""
BOX = "domain: {python: 'shapes.py:box'}\np: 3\n"
DISK = "domain: {builtin: disk}\np: 3\n"


@pytest.fixture
def read(tmp_path):
    (tmp_path / "shapes.py").write_text(SHAPES)

    def experiment(text, reduced=False):
        (tmp_path / "a.yaml").write_text(text)
        return Experiment.read(tmp_path / "a.yaml", reduced)

    return experiment


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (DISK + "toll: 1e-3", "no key 'toll'. Did you mean 'tol'"),
        (DISK + "source: 2", "Did you mean 'command: poisson'"),
        (DISK + "command: poison", "Did you mean 'poisson'"),
        (DISK + "tol: 5", "tol is 5. Give a number"),
        (DISK + "weld: nope", "weld is nope. Give true or false"),
        (DISK + "refine: true", "refine is true"),
        (DISK + "p: 4", "line 3: 'p' is given twice"),
        (DISK + "vary: {p: [2]}", "both by itself and under vary"),
        (DISK + "vary: {robin: [1, 1.0]}", "value 1.0 twice"),
        (DISK + "vary: {count: [2, 30]}", r"count is 30.*In the case count = 30, p = 3"),
        (DISK + "tables: {t: {rows: p, value: eigenvalu}}", "tables.t: value: .*Did you mean 'eigenvalue'"),
        (DISK + "tables: {results: {}}", "cannot be the name"),
        (DISK + "figures: {f: {x: p}}", "figures.f: give one column each"),
        (DISK + "reduced: {tol: 7}", "reduced: tol is 7"),
        (DISK + "reference: shape.py", "reference: there is no file 'shape.py'. Did you mean 'shapes.py'"),
        ("domain: {builtin: disc}\np: 3", "domain: .*Did you mean 'disk'"),
        ("domain: {polygon: [[0, 0], [1, 1], [1, 0], [0, 1]]}\np: 3", "domain: the polygon is not valid"),
        ("domain: {python: 'shapes.py:bax'}\np: 3", "Did you mean 'box'"),
        ("domain: disk\np: [2, .inf]\nrobin: 1", "p inf does not support robin"),
        ("domain: disk\np: 2, 3", r"Put brackets around a list: \[2, 3\]"),
        ("domain: disk\np: .inf\ncommand: optimise", "one finite p"),
        ("domain: disk", "it has no p"),
        ("[1, 2", "not valid YAML"),
        (BOX, "box needs 'height'"),
        (BOX + "vary: {hieght: [1]}", "vary: there is no key 'hieght'. Did you mean 'height'"),
    ],
)
def test_a_fault_is_named_with_its_file_and_key(read, text, message):
    with pytest.raises(InputError, match=rf"a\.yaml: .*{message}"):
        read(text)


@pytest.mark.parametrize("command", COMMANDS.values(), ids=COMMANDS)
def test_every_option_of_a_command_is_a_key(read, command):
    (case,) = read(
        f"{DISK}command: {command.name}\n" + "".join(f"{name}:\n" for name in command.options)
    ).cases.values()
    assert case.options == {name: option.default for name, option in command.options.items()}
    assert {"tol", "dirichlet", "robin"} < case.options.keys()


def test_values_keep_their_text_and_are_numbers(read):
    cases = read(BOX.replace("3", "[1.5, .inf]") + "vary: {height: [0.20, 010], tol: [1e-4]}").cases
    assert list(cases) == [f"height~{h}_tol~1e-4_p~{p}" for h in ("0.20", "010") for p in ("1.5", "inf")]
    assert [(case.arguments["height"], case.options["tol"], case.p) for case in cases.values()][1::2] == [
        (0.2, 1e-4, math.inf),
        (10, 1e-4, math.inf),
    ]


def test_reduced_replaces_keys_and_varied_values(read):
    text = BOX + "vary: {height: [1, 2], tilt: [0, 0.1]}\ntol: 1e-6\nreduced: {tol: 1e-2, vary: {height: [2]}}"
    cases = read(text, reduced=True).cases
    assert list(cases) == ["height~2_tilt~0_p~3", "height~2_tilt~0.1_p~3"]
    assert {case.options["tol"] for case in cases.values()} == {1e-2} and len(read(text).cases) == 4


def test_a_varied_argument_reaches_a_weight_function(read):
    import numpy as np

    cases = read(DISK + "density: {python: 'shapes.py:bump'}\nvary: {strength: [2, 5]}").cases.values()
    assert [case.posed()[1]["density"](np.ones((1, 3)))[0] for case in cases] == [3, 6]


@pytest.mark.parametrize(
    ("old", "new", "changes"),
    [
        ("WIDTH = 2", "WIDTH = 3", True),
        ("(WIDTH, height)", "(WIDTH, 2 * height)", True),
        ("tilt=0", "tilt=0.1", True),
        ("strength=1", "strength=2", False),
        ("WIDTH = 2", "WIDTH = 2  # metres\ndef other(): pass", False),
    ],
)
def test_an_edit_changes_the_cases_that_can_run_it(read, tmp_path, old, new, changes):
    before = read(text := BOX + "vary: {height: [1]}").digest
    (tmp_path / "shapes.py").write_text(SHAPES.replace(old, new))
    assert (read(text).digest != before) == changes


@pytest.mark.parametrize("domain", ["{file: outline.txt}", "{python: 'shapes.py:from_file'}", "{python: 'more.py:f'}"])
def test_so_does_an_edit_to_a_file_that_they_read(read, tmp_path, domain):
    (tmp_path / "more.py").write_text("import shapes\ndef f(): return shapes.from_file()")
    digests = set()
    for height in (1, 2):
        (tmp_path / "outline.txt").write_text(f"0 0\n1 0\n0 {height}\n")
        digests.add(read(f"domain: {domain}\np: 2").digest)
    assert len(digests) == 2


def row(p=3, **fields):
    return Row({"p": Scalar(str(p), p)}, {"converged": True} | fields, None)


@given(st.floats(-300, 300), st.floats(-12, -1))
def test_the_last_digit_is_the_least_that_the_error_supports(exponent, accuracy):
    value, error = Decimal(10**exponent), Decimal(10 ** (exponent + accuracy) * 0.999)
    number = rounded(value, error)
    shown = Decimal(f"{number.digits}e{number.exponent or 0}")
    unit = Decimal(1).scaleb(shown.as_tuple().exponent)
    assert error <= unit * Decimal(1 + 1e-9) < Decimal("10.001") * error and abs(shown - value) <= unit / 2


def test_a_root_has_more_digits_than_its_eigenvalue_which_need_not_fit_a_double():
    found = row(1000, root=3.123456789, eigenvalue=None, log10_eigenvalue=494.63551, error_estimate=1e-3)
    assert supported(found, "root").digits == "3.12346"
    assert (supported(found, "eigenvalue").digits, supported(found, "eigenvalue").exponent) == ("4.32", 494)


@pytest.mark.parametrize(
    "table",
    [
        "p,eigenvalue,tolerance\n3,9.83,\n4,14.7,\n5,20.0,1e-2\n6,1,\n7,30.00,\n",
        "\ufeffTable 2\r\n\r\nP; Eigenvalue; tolerance\r\n"
        "3,0;9,83;\r\n4;14,7\r\n;;\r\n5;20,0;0,01\r\n6;1\r\n7;30,00\r\n",
    ],
)
def test_published_values_are_judged_by_their_digits_or_their_tolerance(read, tmp_path, table):
    (tmp_path / "published.csv").write_text(table)
    rows = [row(3, eigenvalue=9.8315), row(4, eigenvalue=14.9), row(5, eigenvalue=20.15)]
    rows += [row(6, eigenvalue=1.0, converged=False), row(7, eigenvalue=30.1, error_estimate=1e-2)]
    found = verdicts(read(DISK + "reference: published.csv").reference, rows)
    assert [each.verdict.split()[0] for each in found] == ["reproduced", "differs", "reproduced", "not", "not"]


def test_a_reference_may_have_capitals_remarks_and_comments_but_loses_no_row(tmp_path):
    (path := tmp_path / "a.csv").write_text("OFFSET,P,Root,Remarks\n# Table 1\n0,3,4.2,ok\n#N/A,3,4.1,\n")
    found = read_reference(path, ["offset", "p"], ["root"])
    assert [(each.keys["offset"], each.printed) for each in found] == [("0", "4.2"), ("#N/A", "4.1")]


def test_a_peak_has_the_digits_of_its_own_estimate(tmp_path):
    fields = {"converged": True, "p": 2, "mesh_error": 1e-6, "peak_flux": 34.70958, "peak_error": 0.02}
    assert supported(Row({}, fields, tmp_path), "peak_flux").digits == "35"
