# Each file in experiments/ becomes cases, then results.csv, then tables, figures and a report.


include: "experiments_common.smk"


wildcard_constraints:
    experiment=any_of(EXPERIMENTS),


onsuccess:
    end_with_any_failure()


rule solve_case:
    """One combination of the varied values, at one p. A job that is killed resumes from its checkpoints."""
    output:
        outcome=f"{FOLDER}/cases/{{case}}/outcome.json",
    log:
        f"{FOLDER}/logs/cases/{{case}}.log",
    benchmark:
        f"{FOLDER}/benchmarks/{{case}}.tsv"
    resources:
        mem_mb=lambda wildcards: EXPERIMENTS[wildcards.experiment].memory_mb(wildcards.case),
    params:
        definition=lambda wildcards: case_of(wildcards).digest,
        interruptions=lambda wildcards: EXPERIMENTS.interruptions(wildcards.experiment, wildcards.case),
        code=experimenting.solving_code(),
        run=runner,
        places=places,
    shell:
        "{params.run:q} solve {params.places:q} {wildcards.case:q} > {log:q} 2>&1"
        " || {params.run:q} interrupted {params.places:q} {wildcards.case:q} $? >> {log:q} 2>&1"


rule collect_cases:
    """One row for each case and index."""
    input:
        outcomes=outcomes_of,
    output:
        results=report(
            f"{FOLDER}/results.csv",
            caption="../report/results.rst",
            category="{experiment}",
            labels={"result": "all numbers"},
        ),
    log:
        f"{FOLDER}/logs/results.log",
    localrule: True
    params:
        definition=lambda wildcards: EXPERIMENTS[wildcards.experiment].digest,
        code=experimenting.showing_code(),
        run=runner,
        places=places,
    shell:
        "{params.run:q} collect {params.places:q} > {log:q} 2>&1"


rule compare_with_reference:
    """A verdict on each published value."""
    input:
        results=rules.collect_cases.output.results,
    output:
        verdicts=report(
            f"{FOLDER}/verdicts.csv",
            caption="../report/verdicts.rst",
            category="{experiment}",
            labels={"result": "verdicts"},
        ),
    log:
        f"{FOLDER}/logs/verdicts.log",
    localrule: True
    params:
        definition=lambda wildcards: repr(EXPERIMENTS[wildcards.experiment].reference),
        run=runner,
        places=places,
    shell:
        "{params.run:q} compare {params.places:q} > {log:q} 2>&1"


rule typeset_table:
    input:
        results=rules.collect_cases.output.results,
    output:
        tex=f"{FOLDER}/{{table}}.tex",
        markdown=f"{FOLDER}/{{table}}.md",
        csv=report(
            f"{FOLDER}/{{table}}.csv",
            caption="../report/caption.rst",
            category="{experiment}",
            labels={"result": "table {table}"},
        ),
    log:
        f"{FOLDER}/logs/tables/{{table}}.log",
    wildcard_constraints:
        table=any_of(name for each in EXPERIMENTS.values() for name in each.tables),
    localrule: True
    params:
        definition=lambda wildcards: repr(table_of(wildcards)),
        caption=caption,
        run=runner,
        places=places,
    shell:
        "{params.run:q} table {params.places:q} {wildcards.table:q} > {log:q} 2>&1"


rule plot_figure:
    input:
        results=rules.collect_cases.output.results,
    output:
        pdf=f"{FOLDER}/{{figure}}.pdf",
        png=report(
            f"{FOLDER}/{{figure}}.png",
            caption="../report/caption.rst",
            category="{experiment}",
            labels={"result": "figure {figure}"},
        ),
    log:
        f"{FOLDER}/logs/figures/{{figure}}.log",
    wildcard_constraints:
        figure=any_of(name for each in EXPERIMENTS.values() for name in each.figures),
    resources:
        mem_mb=2500,
    params:
        definition=lambda wildcards: repr(figure_of(wildcards)),
        caption=caption,
        run=runner,
        places=places,
    shell:
        "{params.run:q} figure {params.places:q} {wildcards.figure:q} > {log:q} 2>&1"


rule report_experiment:
    """One page with the tables, figures, verdicts, failures and provenance."""
    input:
        results=rules.collect_cases.output.results,
        tables=tables_of,
        figures=figures_of,
        verdicts=verdicts_of,
    output:
        html=f"{FOLDER}/report.html",
    log:
        f"{FOLDER}/logs/report.log",
    localrule: True
    params:
        definition=lambda wildcards: EXPERIMENTS.definition(wildcards.experiment),
        run=runner,
        places=places,
    shell:
        "{params.run:q} report {params.places:q} > {log:q} 2>&1"


rule experiments:
    input:
        reports=EXPERIMENTS.reports(),
    localrule: True
