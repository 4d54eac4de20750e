"""Everything that knows of the paper: what its Snakemake workflow calls. The library never imports this."""
