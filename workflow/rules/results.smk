ANALYSIS_CODE = provenance.code_digest("analysis", "exact", "study/steps.py")
FIGURE_CODE = provenance.code_digest("figures", "exact", "export.py", "study/steps.py")


rule make_table:
    """One of the paper's convergence tables."""
    input:
        lambda wildcards: solves(PLAN.tables[wildcards.table]),
    output:
        csv=f"{RESULTS}/tables/{{table}}.csv",
        tex=f"{RESULTS}/tables/{{table}}.tex",
        md=f"{RESULTS}/tables/{{table}}.md",
    log:
        f"{RESULTS}/logs/table/{{table}}.log",
    benchmark:
        f"{RESULTS}/benchmarks/table/{{table}}.tsv"
    resources:
        mem_mb=1500,
    params:
        command=step(
            "table",
            lambda wildcards: {"solves": solves(PLAN.tables[wildcards.table]), **PLAN.table_heading(wildcards.table)},
        ),
        code=ANALYSIS_CODE,
    shell:
        "{params.command} 2> {log:q}"


use rule make_table as make_own_table with:
    output:
        csv=f"{RESULTS}/domains/{{table}}/table.csv",
        tex=f"{RESULTS}/domains/{{table}}/table.tex",
        md=f"{RESULTS}/domains/{{table}}/table.md",


rule draw_figure:
    """A figure, with its caption and the data of its curves."""
    input:
        lambda wildcards: paths(FIGURE_SOURCES[wildcards.figure]).values(),
    output:
        png=f"{RESULTS}/figures/{{figure}}.png",
        pdf=f"{RESULTS}/figures/{{figure}}.pdf",
        data=f"{RESULTS}/figures/{{figure}}.csv",
        caption=f"{RESULTS}/figures/{{figure}}.txt",
    log:
        f"{RESULTS}/logs/figure/{{figure}}.log",
    benchmark:
        f"{RESULTS}/benchmarks/figure/{{figure}}.tsv"
    resources:
        mem_mb=2500,
    params:
        command=step(
            "figure",
            lambda wildcards: {
                "name": wildcards.figure,
                "sources": paths(FIGURE_SOURCES[wildcards.figure]),
                "looks": PLAN.looks,
            },
        ),
        code=FIGURE_CODE,
    shell:
        "{params.command} 2> {log:q}"


rule draw_own_domain:
    """Contours, eigenvalues and a ParaView file for a domain of the user's."""
    input:
        lambda wildcards: solves(PLAN.tables[wildcards.domain][-1:]),
    output:
        contours=f"{RESULTS}/domains/{{domain}}/contours.png",
        contours_pdf=f"{RESULTS}/domains/{{domain}}/contours.pdf",
        eigenvalues=f"{RESULTS}/domains/{{domain}}/eigenvalues.png",
        eigenvalues_pdf=f"{RESULTS}/domains/{{domain}}/eigenvalues.pdf",
        data=f"{RESULTS}/domains/{{domain}}/eigenvalues.csv",
        vtu=f"{RESULTS}/domains/{{domain}}/eigenfunctions.vtu",
    log:
        f"{RESULTS}/logs/figure/domain-{{domain}}.log",
    resources:
        mem_mb=2500,
    params:
        command=step("own_figures", lambda wildcards: {"solve": solves(PLAN.tables[wildcards.domain])[-1]}),
        code=FIGURE_CODE,
    shell:
        "{params.command} 2> {log:q}"


rule export_eigenfunctions:
    """The eigenfunctions that the figures show, for ParaView."""
    input:
        SOLVE,
    output:
        vtu=f"{RESULTS}/eigenfunctions/{{case}}.vtu",
    log:
        f"{RESULTS}/logs/export/{{case}}.log",
    resources:
        mem_mb=1500,
    params:
        command=step("vtu", lambda wildcards: {"solve": SOLVE.format(case=wildcards.case), "p": planning.SHOWN_P}),
        code=provenance.code_digest("export.py"),
    shell:
        "{params.command} 2> {log:q}"


rule audit_claims:
    """A verdict on every printed number and every checkable claim."""
    input:
        paths(PLAN.audited).values(),
        TABLES,
        printed=PRINTED,
    output:
        csv=f"{RESULTS}/audit.csv",
    log:
        f"{RESULTS}/logs/audit.log",
    resources:
        mem_mb=2500,
    params:
        command=step(
            "audit",
            lambda _: {"sources": paths(PLAN.audited), "folder": RESULTS, "printed": PRINTED},
        ),
        code=ANALYSIS_CODE,
    shell:
        "{params.command} 2> {log:q}"


rule write_report:
    """One self-contained page."""
    input:
        TABLES,
        FIGURES,
        OWN_DOMAINS,
        rules.audit_claims.output,
        template=ROOT / "workflow" / "report" / "report.html",
    output:
        html=f"{RESULTS}/report.html",
    log:
        f"{RESULTS}/logs/report.log",
    resources:
        mem_mb=1500,
    params:
        command=step("report", lambda _: PLAN.report(RESULTS, ROOT / "workflow")),
        code=ANALYSIS_CODE,
    shell:
        "{params.command} 2> {log:q}"
