"""audit.csv: a computed verdict on every printed number and checkable claim of the paper."""

from dataclasses import asdict
from pathlib import Path

import pandas as pd

from plapeig.experiments.text import to_csv
from plapeig.files import write_text
from plapeig.study.analysis import claims
from plapeig.study.analysis.printed import printed_numbers, read_printed, read_tables, stopped_early, table_errata
from plapeig.study.sources import Sources


def write_audit(sources: Sources, table_folder: Path, printed_file: Path, output: Path) -> None:
    tables, printed = read_tables(table_folder), read_printed(printed_file)
    findings = [
        *claims.eigenvalue_claims(sources),
        *claims.eigenfunction_claims(sources),
        *claims.method_claims(sources),
        *table_errata(tables, printed),
        *printed_numbers(tables, stopped_early(sources), printed),
    ]
    write_text(output, to_csv(pd.DataFrame(map(asdict, findings))))
