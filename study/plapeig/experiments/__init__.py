"""Experiments: a YAML file becomes cases, which Snakemake solves, and then tables, figures and a report."""
