name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  ci:
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4

      # Only the program. ./run creates the environment with it.
      - uses: mamba-org/setup-micromamba@v2
        with:
          micromamba-version: 2.9.0-0
          init-shell: none

      - name: Cache the environment and its compiled kernels
        uses: actions/cache@v4
        with:
          path: ~/.cache/plapeig/conda-*
          key: plapeig-${{ runner.os }}-${{ runner.arch }}-${{ hashFiles('environment.yml', 'workflow/envs/*') }}

      - run: .ci/run
        env:
          PLAPEIG_STACK: conda
