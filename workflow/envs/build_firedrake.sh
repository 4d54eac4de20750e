#!/usr/bin/env bash
# Build PETSc, SLEPc and Firedrake into the virtual environment $1, against Debian's libraries.
set -euo pipefail
# shellcheck source=workflow/envs/common.sh
source "$(dirname "$0")/common.sh"

PREFIX=$1
PYTHON=$PREFIX/venv/bin/python
forget_other_builds
export PATH=$PREFIX/venv/bin:/usr/bin:/bin
mkdir -p "$PREFIX"
source_pins >"$PREFIX/pins.txt"

# pip's wheel cache ignores compiler options, so it could hand back another build's PETSc.
install() { "$PYTHON" -m pip install --no-cache-dir --constraint "$PREFIX/pins.txt" "$@"; }
compile() { install --verbose --no-deps --no-build-isolation "$@"; }

build_tools() {
    "$SYSTEM_PYTHON" -m venv --clear "$PREFIX/venv"
    install pip setuptools wheel numpy cython patchelf mpi4py pkgconfig pybind11 petsctools firedrake-rtree rtree
}

petsc() {
    local hdf5 options
    hdf5=/usr/lib/$(gcc -print-multiarch)/hdf5/openmpi
    options=$(entries "$ENVS/petsc-options.txt" | sed "s|@HDF5@|$hdf5|g" | tr '\n' ' ')
    # nproc obeys OMP_NUM_THREADS, which is 1 here.
    PETSC_CONFIGURE_OPTIONS="$options --with-make-np=$(env -u OMP_NUM_THREADS nproc)" compile petsc
}

# With Python's default flags, petsc4py takes 8 minutes to compile.
petsc4py() { CFLAGS="-O1 -g0" compile petsc4py; }
h5py() { CC=mpicc HDF5_MPI=ON HDF5_PKGCONFIG_NAME=hdf5-openmpi CFLAGS="-O1 -g0" compile --no-binary h5py h5py; }
libsupermesh() { install --no-deps --build-constraint "$PREFIX/pins.txt" libsupermesh; }
slepc() { compile slepc; }
slepc4py() { SLEPC_DIR=$("$PYTHON" -m slepc --prefix) CFLAGS="-O1 -g0" compile slepc4py; }
firedrake() { CFLAGS="-O2 -g0" compile firedrake; }

step build-tools build_tools
step petsc petsc
PETSC_DIR=$("$PYTHON" -m petsc --prefix)
export PETSC_DIR

(trap - INT; step petsc4py petsc4py) &
beside=$!
step h5py h5py
step libsupermesh libsupermesh
step slepc slepc
wait "$beside"

(trap - INT; step slepc4py slepc4py) &
beside=$!
step firedrake firedrake
wait "$beside"
