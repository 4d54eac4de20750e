"""The numbers of the reduced study, once it has been run. They test the code.

The cases named `publication` only check the files in results/published/, and say nothing about today's code.
"""

import os
import re
import shutil

import numpy as np
import pandas as pd
import pytest

import plapeig
from plapeig.exact.classical import true_eigenvalue
from plapeig.geometry.mesh.topology import boundary_loops, edges_of, set_numbers
from plapeig.study.analysis.printed import read_printed
from plapeig.study.plan import TABLES
from samples import DATA, ROOT, latex_document

pytestmark = pytest.mark.study


def folder_of(name):
    folder = ROOT / "results" / name
    if not (folder / "report.html").exists() and not os.environ.get("CI"):
        pytest.skip("run ./run snakemake --cores 2 --config size=reduced first")
    return folder


@pytest.fixture(params=["reduced", "published"], ids=["computed", "publication"])
def folder(request):
    return folder_of(request.param)


def tables(folder):
    return pd.concat(
        pd.read_csv(folder / f"tables/{name}.csv").assign(domain=domain) for name, domain in TABLES.items()
    )


def test_tables_agree_with_an_independent_code(folder):
    both = tables(folder).merge(
        pd.read_csv(DATA / "converged.csv"), on=["domain", "p", "cells"], suffixes=("", "_stored")
    )
    assert len(both) == {"reduced": 60, "published": 96}[folder.name]
    assert both["eigenvalue"].tolist() == pytest.approx(both["eigenvalue_stored"].tolist(), rel=1e-6)
    # At the reduced size only the interval has the same reference.
    for column in ("l2_error", "nodal_rms_error"):
        rows = both[both[f"{column}_stored"].notna() & ((both["domain"] == "interval") | (folder.name == "published"))]
        assert rows[column].tolist() == pytest.approx(rows[f"{column}_stored"].tolist(), rel=0.01)


def test_tables_agree_with_the_paper_but_for_its_errata(folder):
    printed = read_printed(ROOT / "workflow/reference/printed_tables.csv").query("table > 1")
    both = tables(folder).merge(printed, on=["domain", "p", "cells"], suffixes=("", "_printed"))
    values = both["eigenvalue_printed"].astype(float)
    wrong = both[(both["eigenvalue"] - values).abs() > 1e-4 * 10 ** np.floor(np.log10(values))]
    assert set(zip(wrong["domain"], wrong["p"], strict=True)) == {("square", 100)}
    assert (len(both), len(wrong)) == {"reduced": (48, 3), "published": (60, 4)}[folder.name]


def test_no_verdict_changes_without_an_explanation(folder):
    audit = pd.read_csv(folder / "audit.csv")
    stored = pd.read_csv(DATA / "verdicts.csv").set_index("claim")[folder.name]
    assert audit["claim"].is_unique and audit["note"].str.startswith("Test: ").all()
    assert dict(zip(audit["claim"], audit["verdict"], strict=True)) == stored.to_dict()


def test_the_report_is_whole_and_self_contained(folder):
    page = (folder / "report.html").read_text()
    assert page.count('<img src="data:') >= 13 and not re.search(r"(src|href)=\"(?!data:|#)", page)
    assert len(list(folder.glob("figures/fig??.png"))) == 13


@pytest.mark.slow
def test_the_publication_s_estimates_cover_the_true_errors():
    cases = pd.read_csv(folder_of("published") / "extended/calibration.csv")
    lower_ends = pd.read_csv(folder_of("published") / "extended/enclosures.csv").set_index(["domain", "p"])["low"]
    true = [
        lower_ends.get((domain, p)) or true_eigenvalue(domain, p)
        for domain, p in zip(cases["domain"], cases["p"], strict=True)
    ]
    errors = (cases["eigenvalue"] / true - 1).abs()
    assert len(cases) >= 20 and (errors <= np.minimum(cases["tol"], 2 * cases["error_estimate"])).all()
    assert set(cases.query("p == 1000")["domain"]) == {"interval", "disk", "hemisphere", "half-torus"}
    assert (cases.query("p == 100 and tol == 1e-4")["dofs"] <= 60_000).tolist() == [True] * 3


def test_the_publication_s_polygons_lie_within_their_estimates_of_proved_intervals():
    rows = pd.read_csv(folder_of("published") / "extended/eigenvalues.csv")
    assert len(rows) == 12 and (rows["error_estimate"] <= 1e-3).all() and (rows["gap"] <= 2e-3).all()
    assert rows["eigenvalue"].between(rows["low"], rows["high"] * (1 + rows["error_estimate"])).all()


def test_the_publication_proves_that_the_drums_differ():
    rows = pd.read_csv(folder_of("published") / "extended/enclosures.csv").set_index(["domain", "p"])
    assert rows["high"]["drum 2", 1.5] < rows["low"]["drum 1", 1.5]
    assert rows["high"]["drum 1", 3] < rows["low"]["drum 2", 3]


def test_the_publication_stays_small():
    assert sum(path.stat().st_size for path in folder_of("published").rglob("*") if path.is_file()) < 10**7


@pytest.mark.parametrize(("name", "euler", "loops"), [("duck", 0, 2), ("hand", 1, 1), ("mug", 0, 0), ("pig", 2, 0)])
def test_generated_surfaces_have_the_topology_of_the_papers(name, euler, loops):
    results = plapeig.load(folder_of("reduced") / f"solves/{name}.npz")
    mesh = results.mesh
    edges = set_numbers(edges_of(mesh.cells, mesh.shape)).max() + 1
    assert (len(mesh.vertices) - edges + len(mesh.cells), boundary_loops(mesh)) == (euler, loops)
    assert results[100].converged


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_tables_compile(run):
    document = latex_document(*(folder_of("reduced") / "tables" / name for name in TABLES))
    assert run("pdflatex", "-halt-on-error", document).returncode == 0


def test_the_audit_blames_the_paper_only_for_what_is_wrong_in_print(folder):
    audit = pd.read_csv(folder / "audit.csv", keep_default_na=False).set_index("claim")
    for word in ("η =", "Algorithm 2 holds", "finest disk", "accurate quadrature", "1e-20"):
        assert audit.filter(like=word, axis=0)["category"].tolist() == ["our remark"]
    wrong = audit.query("category == 'wrong in print'")
    assert set(wrong["verdict"]) == {"differs"} and all(re.search("Table [234]|K . λM", claim) for claim in wrong.index)
    assert "" not in set(audit.query("verdict == 'differs'")["category"])


def test_each_printed_entry_has_one_of_three_states(folder):
    audit = pd.read_csv(folder / "audit.csv", keep_default_na=False).set_index("claim")
    entries = audit[audit.index.str.match(r"Table \d, p") & (audit["verdict"] != "not checkable at this size")]
    converged = entries["state"] == "reproduced by converged solves"
    assert (converged == (entries["verdict"] == "reproduced")).all()
    assert set(entries["state"][~converged]) == {"explained by the early stop", "unexplained"}
    square = entries.loc["Table 3, p = 100, 256 cells: eigenvalue"]
    # The value of an independent code with the same conventions.
    assert float(square["stopped_early"]) == pytest.approx(582515.6, abs=0.5)
    assert square["state"] == "explained by the early stop"
