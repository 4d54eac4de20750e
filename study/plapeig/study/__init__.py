"""What the Snakemake workflow calls: its configuration, its plan and its steps."""
