# The defaults. Change them here, with --config KEY=VALUE, or with --configfile. docs/study.md explains each.
size: paper
method: newton
surfaces: generated
models: null
ranks: 1
paper_method: {}
domains: {}
