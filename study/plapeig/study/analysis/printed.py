"""The audit of Tables 1 to 4: every printed number, and the faults in them."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from plapeig.exact import interval, radial
from plapeig.experiments.verdicts import NOT_REPRODUCED, REMARK, WRONG_IN_PRINT, Finding, allowance, judged, last_digit
from plapeig.study.analysis.tables import formatted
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


def _computed(tables: Tables, row: dict[str, Any], column: str) -> float:
    """The quantity that the paper's column holds, which for its "L² error" is not the L² norm."""
    table, key = tables[row["table"]], (row["p"], row["cells"])
    if key not in table.index or (column != "eigenvalue" and not _has_reference(tables, row["table"])):
        return np.nan
    if column.startswith("l2") and row["table"] > 1:
        return table.loc[key, column.replace("l2", "nodal_rms")]
    return table.loc[key, column] / (np.sqrt(2) if column == "l2_error" else 1)


def _cause(row: dict[str, Any], column: str, computed: float) -> tuple[str, str]:
    """A number is wrong in print only if the table's other numbers contradict it."""
    if (row["table"], row["p"]) == (3, 100):
        return "Two codes converge to other values, so the printed solves probably stopped early.", NOT_REPRODUCED
    if column == "eigenvalue_error" and abs(10 * float(row[column]) / computed - 1) < ERROR_TOLERANCE:
        return "The printed exponent is one too low.", WRONG_IN_PRINT
    if (row["table"], row["p"], row["cells"], column) == (2, 100, 81920, "eigenvalue_rate"):
        return "The printed errors, 2.0877e-01 and 5.0948e-02, themselves give 2.03.", WRONG_IN_PRINT
    if (row["table"], row["p"]) == (3, 3) and column.startswith("eigenvalue"):
        return "The printed errors imply a reference 3e-6 above ours, and why is not established.", NOT_REPRODUCED
    if column.startswith("l2"):
        return "The cause is not established. See the remark on the printed stopping rule.", NOT_REPRODUCED
    return "", NOT_REPRODUCED


def printed_numbers(tables: Tables, printed: pd.DataFrame) -> Iterator[Finding]:
    for p, text in EXACT_IN_TABLE_1.items():
        value = interval.eigenvalue(p)
        holds = abs(value - float(text)) <= last_digit(text)
        yield judged(f"Table 1, p = {p}: exact eigenvalue", text, f"{value:.10g}", holds, "one unit of the last digit")
    for row in printed.to_dict("records"):
        for column in (name for name in COLUMN_NAMES if row[name]):
            value = _computed(tables, row, column)
            if column == "eigenvalue":
                allowed, test = allowance(row[column])
            elif column.endswith("rate"):
                allowed, test = RATE_TOLERANCE, f"within {RATE_TOLERANCE}"
            else:
                allowed, test = allowance(row[column], ERROR_TOLERANCE)
            if column.startswith("l2"):
                test += ", as the L2 norm over √2" if row["table"] == 1 else ", as the nodal RMS"
            agrees = None if np.isnan(value) else abs(value - float(row[column])) <= allowed
            shown = f"{value:.8g}" if column == "eigenvalue" and agrees is not None else formatted(column, value)
            yield judged(claim_for(row, column), row[column], shown, agrees, test, *_cause(row, column, value))


def stopping_rule(sources: Sources, tables: Tables, printed: pd.DataFrame) -> Finding:
    """If each solve is within d of its converged one, no error between two of them can change by more than 2d."""
    moved = {}
    for role in sources.roles("as-printed:"):
        converged = sources[role.replace("as-printed", "converged")]
        for pair in sources[role]:
            difference = sources[role].eigenfunction(pair.p) - converged.eigenfunction(pair.p)
            moved[int(role.split(":")[1].removeprefix("table")), pair.p] = float(np.sqrt(np.mean(difference**2)))
    gaps = np.array([
        (abs(_computed(tables, row, "l2_error") - float(row["l2_error"])) - ERROR_TOLERANCE * float(row["l2_error"]),
         2 * moved.get((row["table"], row["p"]), np.nan))
        for row in printed.to_dict("records")
    ])  # fmt: skip
    gaps = gaps[(gaps[:, 0] > 0) & ~np.isnan(gaps[:, 1])]
    explained = int((gaps[:, 0] <= gaps[:, 1]).sum())
    return judged(
        "Solves that stop by the printed rule account for the L2 errors that differ",
        "tol_Newton = 1e-7 on the relative change in u",
        f"they end within {max(moved.values()):.0e} of the converged u, enough for {explained} of {len(gaps)}",
        explained == len(gaps) if len(gaps) else None,
        "Algorithm 1 with that rule alone, in the nodal RMS, on the finest mesh at p = 3 and a coarse one at larger p",
        "An early stop of the paper's own solves remains a guess: the rule as printed does not cause one.",
        REMARK,
    )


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
        "They behave as root mean squares: the norm over √2 in Table 1, and closest to the nodal RMS in Tables 2 to 4.",
    )
