# Rules of your own go here. Whatever OWN_TARGETS lists is made by a plain `snakemake --cores N`. For example:
#
# OWN_TARGETS = ["results/fit.txt"]
#
# rule fit:
#     input:
#         results=f"{EXPERIMENTS.results}/example/results.csv",
#     output:
#         fit="results/fit.txt",
#     log:
#         "results/fit.log",
#     script:
#         "../scripts/fit.py"

OWN_TARGETS = []
