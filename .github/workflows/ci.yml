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
      - uses: actions/checkout@v6

      # Only the program. ./run creates the environment with it.
      - uses: mamba-org/setup-micromamba@v3
        with:
          micromamba-version: 2.9.0-0
          init-shell: none

      # The environment suits any x86-64 processor, but each kernel only the one that it was compiled for.
      - name: Identify the pins and the processor
        run: |
          echo "PINS=${{ runner.arch }}-${{ hashFiles('environment.yml', 'workflow/envs/*') }}" >>"$GITHUB_ENV"
          processor=$(grep -m 4 -E '^(vendor_id|cpu family|model|flags)\s*:' /proc/cpuinfo | sha256sum | cut -c1-12)
          echo "PROCESSOR=$processor" >>"$GITHUB_ENV"

      - name: Cache the environment and its compiled kernels
        uses: actions/cache@v5
        with:
          path: ~/.cache/plapeig/conda-*
          key: plapeig-${{ env.PINS }}-${{ env.PROCESSOR }}-${{ hashFiles('study/plapeig/solver/**') }}
          restore-keys: |
            plapeig-${{ env.PINS }}-${{ env.PROCESSOR }}-
            plapeig-${{ env.PINS }}-

      - run: .ci/run
        env:
          PLAPEIG_STACK: conda

      - run: ./run pytest -m slow

      - uses: actions/upload-pages-artifact@v5
        with:
          path: docs/_build/html

  manual:
    needs: ci
    if: github.event_name == 'push' && vars.PUBLISH_MANUAL == 'true'
    runs-on: ubuntu-24.04
    permissions:
      pages: write
      id-token: write
    environment:
      name: github-pages
      url: ${{ steps.deployment.outputs.page_url }}
    steps:
      - id: deployment
        uses: actions/deploy-pages@v5
