rule solve:
    """One mesh and all its values of p. Checkpoints are no declared output, so a killed job resumes from them."""
    input:
        mesh_of_case,
    output:
        SOLVE,
    log:
        f"{RESULTS}/logs/solve/{{case}}.log",
    benchmark:
        f"{RESULTS}/benchmarks/solve/{{case}}.tsv"
    wildcard_constraints:
        case=one_of(name for name in PLAN.cases if PLAN.ranks(name) == 1),
    priority: lambda wildcards: PLAN.priority(wildcards.case)
    resources:
        mem_mb=solve_memory,
    params:
        arguments=lambda wildcards: PLAN.cases[wildcards.case].arguments(),
        code=solver_code,
        launcher="",
        python=python,
        checkpoints=lambda wildcards, output: str(Path(output[0]).parents[1] / "checkpoints"),
    shell:
        "{params.launcher} {params.python:q} plapeig solve {input:q} {params.arguments:q} --store {output:q}"
        " --checkpoint {params.checkpoints:q} > {log:q} 2>&1"


use rule solve as solve_on_ranks with:
    wildcard_constraints:
        case=one_of(name for name in PLAN.cases if PLAN.ranks(name) > 1),
    threads: CONFIG["ranks"]
    resources:
        mem_mb=lambda wildcards, input: solve_memory(wildcards, input) + 600 * (CONFIG["ranks"] - 1),
        mpi="srun",
        tasks=CONFIG["ranks"],
        cpus_per_task=1,
    params:
        launcher=launcher,


rule measure_distance:
    """The geodesic distance to the Dirichlet set, whose largest value is d_m."""
    input:
        MESH,
    output:
        DISTANCE,
    log:
        f"{RESULTS}/logs/distance/{{mesh}}.log",
    benchmark:
        f"{RESULTS}/benchmarks/distance/{{mesh}}.tsv"
    resources:
        mem_mb=solve_memory,
    params:
        code=reruns.code("solve"),
        python=python,
    shell:
        "{params.python:q} plapeig distance {input:q} --store {output:q} > {log:q} 2>&1"
