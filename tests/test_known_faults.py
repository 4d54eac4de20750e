"""Small requests that once gave a wrong number or a wrong cause. tests/data/faults/cases.csv has their right values."""

import csv
import json
import shlex

import pytest

from samples import DATA

FOLDER = DATA / "faults"
CASES = list(csv.DictReader((FOLDER / "cases.csv").read_text().splitlines()))
SLOW = {"hemisphere --tol 1e-9"}


def parameter(case):
    name = f"{case['file']} {case['options']}"
    return pytest.param(case, id=name, marks=[pytest.mark.slow] if name in SLOW else [])


@pytest.mark.parametrize("case", [parameter(case) for case in CASES])
def test_the_right_value_or_the_true_cause(cli, case):
    domain = FOLDER / case["file"] if "." in case["file"] else case["file"]
    status, out, err = cli(case["command"], domain, "--p", case["p"], *shlex.split(case["options"]), "--json")
    if case["says"]:
        assert status == 2 and case["says"] in err
        return
    assert status == 0, err
    if not case["value"]:
        return
    found = json.loads(out)
    entries = found.get("eigenpairs") or found["solutions"]
    (entry,) = (each for each in entries if each.get("index", 1) == int(case["index"]))
    value, tolerance = float(case["value"]), float(case["tol"])
    assert entry[case["field"]] == pytest.approx(value, rel=tolerance, abs=0 if value else tolerance)
