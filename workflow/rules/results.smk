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
        step=step(
            "table",
            lambda wildcards: {"solves": solves(PLAN.tables[wildcards.table]), **PLAN.table_heading(wildcards.table)},
        ),
        code=reruns.code("table"),
        outputs=outputs,
        python=python,
    shell:
        STEP


use rule make_table as make_own_table with:
    output:
        csv=f"{RESULTS}/domains/{{table}}/table.csv",
        tex=f"{RESULTS}/domains/{{table}}/table.tex",
        md=f"{RESULTS}/domains/{{table}}/table.md",


rule draw_figure:
    """A figure, with its caption and the data of its curves."""
    input:
        lambda wildcards: flatten(list(figure_paths(wildcards).values())),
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
        step=step(
            "figure",
            lambda wildcards: {
                "name": wildcards.figure,
                "sources": figure_paths(wildcards),
                "looks": PLAN.looks_of(figure_paths(wildcards)),
            },
        ),
        code=reruns.code("figure"),
        outputs=outputs,
        python=python,
    shell:
        STEP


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
        step=step(
            "own_figures",
            lambda wildcards: {
                "solve": solves(PLAN.tables[wildcards.domain])[-1],
                "title": PLAN.own[wildcards.domain],
            },
        ),
        code=reruns.code("figure"),
        outputs=outputs,
        python=python,
    shell:
        STEP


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
        step=step("vtu", lambda wildcards: {"solve": SOLVE.format(case=wildcards.case), "p": planning.SHOWN_P}),
        code=reruns.code("export"),
        outputs=outputs,
        python=python,
    shell:
        STEP


rule audit_claims:
    """A verdict on every printed number and every checkable claim."""
    input:
        paths(PLAN.audited).values(),
        TABLES,
    output:
        csv=f"{RESULTS}/audit.csv",
    log:
        f"{RESULTS}/logs/audit.log",
    resources:
        mem_mb=2500,
    params:
        step=step(
            "audit",
            lambda _: {"sources": paths(PLAN.audited), "folder": RESULTS, "printed": PRINTED},
        ),
        printed=reruns.content(PRINTED),
        code=reruns.code("table"),
        outputs=outputs,
        python=python,
    shell:
        STEP


rule write_report:
    """One self-contained page."""
    input:
        TABLES,
        FIGURES,
        OWN_DOMAINS,
        rules.audit_claims.output,
    output:
        html=f"{RESULTS}/report.html",
    log:
        f"{RESULTS}/logs/report.log",
    resources:
        mem_mb=1500,
    params:
        step=step("report", lambda _: PLAN.report(RESULTS, ROOT / "workflow")),
        templates=reruns.content(*sorted(ROOT.glob("workflow/report/*.html"))),
        code=reruns.code("table"),
        outputs=outputs,
        python=python,
    shell:
        STEP
