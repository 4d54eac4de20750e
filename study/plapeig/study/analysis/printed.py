"""The audit of Tables 1 to 4: every printed number, and the faults in them."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from plapeig.exact import interval, radial
from plapeig.experiments.verdicts import NOT_REPRODUCED, REMARK, WRONG_IN_PRINT, Finding, allowance, judged
from plapeig.study.analysis import convergence
from plapeig.study.analysis.tables import formatted
from plapeig.study.plan import TABLES
from plapeig.study.sources import Sources

ERROR_TOLERANCE, RATE_TOLERANCE = 0.01, 0.03
REFERENCE_CELLS = {2: 327_680, 3: 262_144, 4: 327_680}
EXACT_IN_TABLE_1 = {3: "3.5360952", 10: "10.6149413", 50: "50.6390648", 100: "100.642007"}
COLUMN_NAMES = {
    "eigenvalue": "eigenvalue",
    "eigenvalue_error": "eigenvalue error",
    "eigenvalue_rate": "eigenvalue rate",
    "l2_error": "L2 error",
    "l2_rate": "L2 rate",
}

# The states of a printed entry.
CONVERGED, EARLY_STOP, UNEXPLAINED = "reproduced by converged solves", "explained by the early stop", "unexplained"
Tables = dict[int, pd.DataFrame]


def read_tables(folder: Path) -> Tables:
    return {number: pd.read_csv(folder / f"table{number}.csv").set_index(["p", "cells"]) for number in range(1, 5)}


def read_printed(path: Path) -> pd.DataFrame:
    """The numbers stay text, so that their printed digits are known."""
    return pd.read_csv(path, dtype=dict.fromkeys(COLUMN_NAMES, str), keep_default_na=False)


def claim_for(row: dict[str, Any], column: str) -> str:
    return f"Table {row['table']}, p = {row['p']}, {row['cells']} cells: {COLUMN_NAMES[column]}"


def _has_reference(tables: Tables, number: int) -> bool:
    return number == 1 or tables[number].index.get_level_values("cells").max() == REFERENCE_CELLS[number]


def stopped_early(sources: Sources) -> Tables:
    """The same tables from the solves that were stopped early. Errors need those to reach the reference mesh."""
    tables = {}
    for number, name in enumerate(TABLES.values(), 1):
        parts = [pd.DataFrame(columns=convergence.COLUMNS, dtype=float)]
        for p in dict.fromkeys(role.split(":")[2] for role in sources.roles(f"early:{name}:")):
            levels = [sources[role] for role in sources.roles(f"early:{name}:{p}:")]
            if len(levels[-1].mesh.cells) == REFERENCE_CELLS[number]:
                parts.append(convergence.table(levels, exact=False))
            else:
                parts += [each.table[["p", "eigenvalue"]].assign(cells=len(each.mesh.cells)) for each in levels]
        tables[number] = pd.concat(parts).set_index(["p", "cells"])
    return tables


def _computed(tables: Tables, row: dict[str, Any], column: str) -> float:
    """The quantity that the paper's column holds, which for its "L² error" is the sampled root mean square."""
    table, key = tables[row["table"]], (row["p"], row["cells"])
    if key not in table.index or (column != "eigenvalue" and not _has_reference(tables, row["table"])):
        return np.nan
    return table.loc[key, column.replace("l2", "sampled_rms")]


def _cause(row: dict[str, Any], column: str, computed: float) -> tuple[str, str]:
    """A number is wrong in print only if the table's other numbers contradict it."""
    if column == "eigenvalue_error" and abs(10 * float(row[column]) / computed - 1) < ERROR_TOLERANCE:
        return "The printed exponent is one too low.", WRONG_IN_PRINT
    if (row["table"], row["p"], row["cells"], column) == (2, 100, 81920, "eigenvalue_rate"):
        return "The printed errors, 2.0877e-01 and 5.0948e-02, themselves give 2.03.", WRONG_IN_PRINT
    return "", NOT_REPRODUCED


def _entry(row: dict[str, Any], column: str, converged: float, early: float) -> Finding:
    if column.endswith("rate"):
        allowed, test = RATE_TOLERANCE, f"within {RATE_TOLERANCE}"
    else:
        allowed, test = allowance(row[column], None if column == "eigenvalue" else ERROR_TOLERANCE)
    if column.startswith("l2"):
        test += ", as the sampled root mean square"

    def agrees(value: float) -> bool | None:
        return None if np.isnan(value) else bool(abs(value - float(row[column])) <= allowed)

    def shown(value: float) -> str:
        return f"{value:.8g}" if column == "eigenvalue" and not np.isnan(value) else formatted(column, value)

    cause, category = _cause(row, column, converged)
    state = {True: CONVERGED, False: UNEXPLAINED, None: ""}[agrees(converged)]
    if state == UNEXPLAINED and agrees(early):
        state, cause = EARLY_STOP, f"Solves that are stopped early give {shown(early)}, which agrees."
    elif state == UNEXPLAINED and not cause:
        tried = "The early stop was not run for it." if np.isnan(early) else f"Stopped early, it is {shown(early)}."
        cause = f"The cause is not established. {tried}"
    finding = judged(claim_for(row, column), row[column], shown(converged), agrees(converged), test, cause, category)
    return replace(finding, state=state, stopped_early=shown(early))


def printed_numbers(tables: Tables, early: Tables, printed: pd.DataFrame) -> Iterator[Finding]:
    for p, text in EXACT_IN_TABLE_1.items():
        value, (allowed, test) = interval.eigenvalue(p), allowance(text)
        holds = abs(value - float(text)) <= allowed
        finding = judged(f"Table 1, p = {p}: exact eigenvalue", text, f"{value:.10g}", holds, test)
        yield replace(finding, state=CONVERGED if holds else UNEXPLAINED)
    for row in printed.to_dict("records"):
        for column in (name for name in COLUMN_NAMES if row[name]):
            yield _entry(row, column, _computed(tables, row, column), _computed(early, row, column))


def table_errata(tables: Tables, printed: pd.DataFrame) -> Iterator[Finding]:
    rows = printed[(printed["table"] == 3) & (printed["p"] == 100)]
    implied = rows["eigenvalue"].astype(float) / (1 + rows["eigenvalue_error"].astype(float))
    yield judged(
        "The rows of Table 3 at p = 100 share one reference value",
        "one reference",
        "they imply " + ", ".join(f"{value:.0f}" for value in implied),
        np.ptp(implied) < 1e-3 * implied.min(),
        "λ / (1 + error) agrees across the printed rows within 0.1%",
        "The printed eigenvalues and errors contradict each other.",
        WRONG_IN_PRINT,
    )
    reference = tables[3]["eigenvalue"].get((100, REFERENCE_CELLS[3]), np.nan)
    yield judged(
        "The reference value of Table 3 at p = 100",
        f"{implied.median():.0f} (implied)",
        "" if np.isnan(reference) else f"{reference:.2f}",
        None if np.isnan(reference) else abs(reference / implied.median() - 1) < ERROR_TOLERANCE,
        f"within {ERROR_TOLERANCE:.0%}",
        "It lies above the converged value, as that of a solve which stopped early would.",
    )
    row = printed.set_index(["table", "p", "cells"]).loc[(4, 3, 1280)]
    earlier = float(printed.set_index(["table", "p", "cells"]).loc[(4, 3, 320), "eigenvalue_error"])
    implied_error = earlier / 2 ** float(row["eigenvalue_rate"])
    yield judged(
        "The eigenvalue error of Table 4 at p = 3 on 1280 cells fits its printed rate",
        row["eigenvalue_error"],
        f"{implied_error:.2e}, from the rate",
        abs(implied_error / float(row["eigenvalue_error"]) - 1) < ERROR_TOLERANCE,
        f"within {ERROR_TOLERANCE:.0%}",
        "The printed exponent is one too low.",
        WRONG_IN_PRINT,
    )
    finest, true = tables[2]["eigenvalue"].get((100, REFERENCE_CELLS[2]), np.nan), radial.eigenvalue("disk", 100)
    yield judged(
        "The finest disk mesh resolves λ_100",
        "the reference of a self-convergence study, and not called exact",
        "" if np.isnan(finest) else f"{finest:.1f} is {finest / true - 1:.1%} above the true {true:.3f}",
        None if np.isnan(finest) else finest / true - 1 < ERROR_TOLERANCE,
        f"within {ERROR_TOLERANCE:.0%} of the radial ODE",
        "The table's errors are against this mesh, so they understate the true ones.",
        REMARK,
    )
    first = printed[printed["table"] == 1].set_index(["p", "cells"])["l2_error"].astype(float)
    ratios = (tables[1]["l2_error"] / first).dropna()
    yield judged(
        "The L2 error columns are L2 norms",
        "L2 error",
        f"in Table 1 the L2 norm is {ratios.median():.3f} times the printed value (median)",
        abs(ratios.median() - 1) < ERROR_TOLERANCE,
        f"within {ERROR_TOLERANCE:.0%}",
        "They are root mean squares over points, which are as good a measure of convergence.",
    )
