#!/usr/bin/env bash
# Finish the active conda environment of environment.yml: compile Firedrake in it, and add this clone.
# With --firedrake-only, as ./run calls it, it stops after the first of these.
set -euo pipefail
# shellcheck source=workflow/envs/common.sh
source "$(dirname "$0")/common.sh"

PYTHON=${CONDA_PREFIX:-}/bin/python
if [[ -z ${CONDA_PREFIX:-} ]] || ! "$PYTHON" -c 'import petsc4py, slepc4py, petsctools' 2>/dev/null; then
    die "the environment of environment.yml is not active. Create and activate it first, or use ./run."
fi
forget_other_builds
# shellcheck disable=SC2046
export PATH=$CONDA_PREFIX/bin:$PATH $(variables)
# The build imports rtree, whose wheel would load an older system's libstdc++ before the one that PETSc needs.
[[ ! -e $CONDA_PREFIX/lib/libstdc++.so.6 ]] || export LD_PRELOAD=$CONDA_PREFIX/lib/libstdc++.so.6

# pip's wheel cache ignores compiler options, so it could hand back another environment's build.
install() {
    "$PYTHON" -m pip install --no-cache-dir --no-build-isolation --no-binary h5py \
        --constraint "$ENVS/compiled.txt" --constraint "$ENVS/constraints.txt" "$@"
}
# They compile side by side. h5py only reads files, so it is not worth the time that optimising it takes.
(trap - INT; CC=mpicc HDF5_MPI=ON HDF5_DIR=$CONDA_PREFIX CFLAGS="-O0 -g0" install --no-deps h5py) &
install --no-deps libsupermesh
CFLAGS="-O1 -g0" install --no-deps firedrake
wait $!
install firedrake
unset LD_PRELOAD
[[ ${1:-} != --firedrake-only ]] || exit 0

echo "$ROOT/study" >"$("$PYTHON" -c 'import sysconfig; print(sysconfig.get_path("purelib"))')/plapeig.pth"
write_launcher "$CONDA_PREFIX/bin"
mkdir -p "$CONDA_PREFIX/etc/conda/activate.d"
variables | sed 's/^/export /' >"$CONDA_PREFIX/etc/conda/activate.d/plapeig.sh"
say "ready. Activate the environment again, and try: snakemake --cores 2 --config size=reduced"
