# The study: `snakemake --cores N [TARGET] [--config size=reduced]`. See docs/study.md.

from snakemake.utils import min_version

min_version("9.27")


include: "workflow/rules/common.smk"
include: "workflow/rules/experiments.smk"
include: "workflow/rules/meshes.smk"
include: "workflow/rules/solves.smk"
include: "workflow/rules/results.smk"
include: "workflow/rules/extended.smk"
include: "workflow/rules/own.smk"


localrules:
    all,
    tables,
    figures,
    audit,
    extended,


rule all:
    default_target: True
    input:
        TABLES,
        FIGURES,
        OWN_DOMAINS,
        rules.write_report.output,
        OWN_TARGETS,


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


rule extended:
    input:
        rules.write_extended_report.output,
