"""A step that only the rules of earlier releases run: P2 on uniform refinements of a polygon's adapted mesh."""

import json
import math
import time
from pathlib import Path


def confirm(solve: str, most_cells: int, output: dict[str, Path]) -> None:
    from plapeig import provenance
    from plapeig.files import FORMAT_VERSION, write_text
    from plapeig.output import load
    from plapeig.solver.adaptive.uniform import under_uniform_refinement

    started, results = time.perf_counter(), load(solve)
    (pair,) = results
    assert pair.adapted is not None
    refinements = max(2, int(math.log(most_cells / len(pair.adapted.mesh.cells), 4)))
    cells, eigenvalues = zip(*under_uniform_refinement(pair, refinements)[-3:], strict=True)
    origin = provenance.record(results.provenance["parameters"], time.perf_counter() - started, ranks=1)
    record = {"format_version": FORMAT_VERSION, "cells": cells, "eigenvalues": eigenvalues, "provenance": origin}
    write_text(output["json"], json.dumps(record))
