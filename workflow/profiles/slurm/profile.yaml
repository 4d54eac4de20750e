# ./run snakemake --profile workflow/profiles/slurm. Add slurm_partition and slurm_account if your cluster needs them.
executor: slurm
jobs: 50
latency-wait: 30
# A killed job resumes from its checkpoints.
retries: 1
rerun-incomplete: true
default-resources:
  runtime: 120
  mem_mb: 2000
