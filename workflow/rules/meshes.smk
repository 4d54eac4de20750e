rule fetch_model:
    """Download a scanned model, or take it from the folder `models`, and check its SHA-256."""
    output:
        model="meshes/downloaded/{model}",
    log:
        f"{RESULTS}/logs/fetch/{{model}}.log",
    wildcard_constraints:
        model=one_of(PLAN.downloads),
    localrule: True
    resources:
        mem_mb=300,
    params:
        step=step("fetch", lambda wildcards: PLAN.downloads[wildcards.model]),
        outputs=outputs,
        python=python,
    shell:
        STEP


rule make_mesh:
    """Build or read a mesh, refine it, and mark its Dirichlet set."""
    input:
        lambda wildcards: PLAN.meshes[wildcards.mesh].files,
    output:
        mesh=MESH,
    log:
        f"{RESULTS}/logs/mesh/{{mesh}}.log",
    benchmark:
        f"{RESULTS}/benchmarks/mesh/{{mesh}}.tsv"
    wildcard_constraints:
        mesh=one_of(PLAN.meshes),
    priority: 100
    resources:
        mem_mb=1500,
    params:
        step=step("mesh", lambda wildcards: PLAN.meshes[wildcards.mesh].arguments | {"name": wildcards.mesh}),
        code=lambda wildcards: PLAN.meshes[wildcards.mesh].code_digest(),
        outputs=outputs,
        python=python,
    shell:
        STEP
