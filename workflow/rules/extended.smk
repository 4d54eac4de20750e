rule tabulate_accuracy:
    input:
        extended_files,
        TABLES,
    output:
        calibration=f"{RESULTS}/extended/calibration.csv",
        eigenvalues=f"{RESULTS}/extended/eigenvalues.csv",
        enclosures=f"{RESULTS}/extended/enclosures.csv",
        finest=f"{RESULTS}/extended/finest.csv",
    log:
        f"{RESULTS}/logs/accuracy.log",
    resources:
        mem_mb=1500,
    params:
        step=step(
            "accuracy_tables",
            lambda _: {
                "sources": extended_paths(),
                "confirmations": None,
                "printed": PRINTED,
                "tables": f"{RESULTS}/tables",
            },
        ),
        printed=reruns.content(PRINTED),
        code=reruns.code("table"),
        outputs=outputs,
        python=python,
    shell:
        STEP


rule optimise_polygon:
    """The best polygon with so many corners at one p, from several starts."""
    output:
        json=BEST_POLYGON,
    log:
        f"{RESULTS}/logs/polygon/{{job}}.log",
    benchmark:
        f"{RESULTS}/benchmarks/polygon/{{job}}.tsv"
    priority: 40
    resources:
        mem_mb=2500,
    params:
        step=step("best_polygon", lambda wildcards: BEST_POLYGONS[wildcards.job]),
        code=reruns.code("optimisation"),
        outputs=outputs,
        python=python,
    shell:
        STEP


rule tabulate_problems:
    input:
        extended_files,
        expand(BEST_POLYGON, job=BEST_POLYGONS),
    output:
        problems=f"{RESULTS}/extended/problems.csv",
        polygons=f"{RESULTS}/extended/best_polygons.csv",
        drums=f"{RESULTS}/extended/drums.csv",
    log:
        f"{RESULTS}/logs/problems.log",
    resources:
        mem_mb=1500,
    params:
        step=step(
            "problem_tables",
            lambda _: {"sources": extended_paths(), "polygons": expand(BEST_POLYGON, job=BEST_POLYGONS)},
        ),
        code=reruns.code("table"),
        outputs=outputs,
        python=python,
    shell:
        STEP


use rule draw_figure as draw_extended_figure with:
    output:
        png=f"{RESULTS}/extended/{{figure}}.png",
        pdf=f"{RESULTS}/extended/{{figure}}.pdf",
        data=f"{RESULTS}/extended/{{figure}}.data.csv",
        caption=f"{RESULTS}/extended/{{figure}}.txt",


use rule write_report as write_extended_report with:
    input:
        rules.write_report.input,
        rules.tabulate_accuracy.output,
        rules.tabulate_problems.output,
        EXTENDED_FIGURES,
    output:
        html=f"{RESULTS}/extended/report.html",
    log:
        f"{RESULTS}/logs/extended-report.log",
    params:
        step=step("report", lambda _: PLAN.report(RESULTS, ROOT / "workflow", EXTENDED.values())),


rule publish:
    """Copy the full-size tables, audit, pictures and report to results/published/, which is kept in git."""
    input:
        published_sources,
    log:
        f"{RESULTS}/logs/publish.log",
    localrule: True
    params:
        step=step("publish", lambda _: {"copies": published()}),
        outputs=outputs,
        python=python,
    shell:
        STEP
