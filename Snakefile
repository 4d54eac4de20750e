"""The study: `snakemake --cores N [TARGET] [--config size=reduced]`. See docs/study.md."""

from snakemake.utils import min_version

min_version("9.27")


include: "workflow/rules/common.smk"
include: "workflow/rules/meshes.smk"
include: "workflow/rules/solves.smk"
include: "workflow/rules/results.smk"


localrules:
    all,
    tables,
    figures,
    audit,


rule all:
    default_target: True
    input:
        TABLES,
        FIGURES,
        OWN_DOMAINS,
        rules.write_report.output,


rule tables:
    input:
        TABLES,
        OWN_TABLES,


rule figures:
    input:
        FIGURES,
        OWN_DOMAINS,


rule audit:
    input:
        rules.audit_claims.output,
