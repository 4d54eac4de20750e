# Shared by ./run and the scripts beside this file. Sourced, not run. Nothing here needs more than bash 3.2.
# shellcheck shell=bash disable=SC2034

ENVS=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
ROOT=${ENVS%/*/*}
CACHE=${PLAPEIG_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/plapeig}
[[ $CACHE == /* ]] || CACHE=$PWD/$CACHE
SYSTEM_PYTHON=/usr/bin/python3

# Open MPI refuses to start as root without these; Firedrake wants one thread per rank.
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
# Open MPI 5 and 4 count cores, and would refuse two ranks on one core with two threads.
export PRTE_MCA_rmaps_default_mapping_policy=${PRTE_MCA_rmaps_default_mapping_policy:-:oversubscribe}
export OMPI_MCA_rmaps_base_oversubscribe=${OMPI_MCA_rmaps_base_oversubscribe:-1}

say() { printf 'plapeig: %s\n' "$*" >&2; }
die() { say "$@"; exit 1; }

# The lines of the given files, without comments and blanks.
entries() { grep -hvE '^[[:space:]]*(#|$)' "$@"; }

platform() {
    local ID=unknown VERSION_ID=unknown
    # shellcheck source=/dev/null
    (if [[ -r /etc/os-release ]]; then source /etc/os-release; fi; echo "$ID $VERSION_ID $(uname -m)")
}

digest() { { sha256sum 2>/dev/null || shasum -a 256; } | cut -c1-12; }

# The three parts of environment.yml. No Python is at hand to read it, so they are told apart by their indentation.
conda_packages() {
    local elsewhere='/linux-64/d'
    [[ $(uname -sm) != "Linux x86_64" ]] || elsewhere=
    sed -n "$elsewhere"'
        s/^  - \([^ ]*=[^ ]*\).*/\1/p' "$ROOT/environment.yml"
}
pip_packages() { sed -n 's/^      - \([^-].*\)/\1/p' "$ROOT/environment.yml"; }
variables() { sed -n 's/^  \([A-Z_]*\): "\{0,1\}\([^"]*\)"\{0,1\}$/\1=\2/p' "$ROOT/environment.yml"; }

# What the source build compiles, and what it compiles with, in pip's notation.
source_pins() {
    local names='pip|setuptools|numpy|mpi4py|(pet|slep)s?c(4py)?|cython|(firedrake-)?rtree|petsctools'
    { conda_packages | sed 's/^\([^=]*\)=\([^=]*\).*/\1==\2/'; pip_packages; entries "$ENVS/constraints.txt"; } |
        grep -E "^($names|pkgconfig|pybind11|patchelf|wheel|scikit-build-core|packaging|pathspec)=="
    entries "$ENVS/compiled.txt"
}

# Each folder is named after its pins, so that clones share it. The source build has two, so that a change of Python
# packages compiles nothing.
python_pins() { pip_packages; entries "$ENVS/constraints.txt" "$ENVS/compiled.txt"; }
FROM_CONDA=$CACHE/conda-$({ conda_packages; python_pins; uname -sm; } | digest)
BUILD=$CACHE/firedrake-$({ source_pins; entries "$ENVS/petsc-options.txt"; platform; } | digest)
PACKAGES=$CACHE/packages-$({ echo "${PLAPEIG_PYTHON:-$BUILD}"; python_pins; entries "$ENVS/debian-packages.txt"; } | digest)

# The folder of a finished set-up, if there is one of the kind that is asked for.
installed() {
    local stack=${PLAPEIG_STACK:-}
    if [[ -n ${PLAPEIG_PYTHON:-} ]]; then
        [[ -e $PACKAGES/done/launcher && -e $PLAPEIG_PYTHON ]] && echo "$PACKAGES"
    elif [[ $stack != source && -e $FROM_CONDA/done/launcher ]]; then
        echo "$FROM_CONDA"
    else
        [[ $stack != conda && -e $PACKAGES/done/launcher && -e $BUILD/done/firedrake ]] && echo "$PACKAGES"
    fi
}

# Use the environment in the folder $1, with this clone's code and the kernels that were compiled there.
activate() {
    if [[ $1 == "$FROM_CONDA" ]]; then
        unset VIRTUAL_ENV
        # shellcheck disable=SC2046
        export CONDA_PREFIX=$1/env PATH=$1/env/bin:$PATH $(variables)
    else
        export VIRTUAL_ENV=$1/venv PATH=$1/venv/bin:$PATH
    fi
    [[ -n ${PLAPEIG_PYTHON:-} ]] || forget_other_libraries
    # sitecustomize.py searches the caller's folders last, where they cannot hide a pinned package.
    export PLAPEIG_PYTHONPATH=${PYTHONPATH:-}:${PLAPEIG_PYTHONPATH:-}
    export PYTHONPATH=$ROOT/study:$ENVS/site
    local kernels=$1/kernels own=${XDG_CACHE_HOME:-$HOME/.cache}/plapeig
    # An environment that someone else keeps cannot take new kernels.
    if [[ -e $1 && ! -w $1 ]] && mkdir -p "$own" 2>/dev/null && [[ -w $own ]]; then
        kernels=$own/kernels
    fi
    export PYOP2_CACHE_DIR=${PYOP2_CACHE_DIR:-$kernels/pyop2}
    export FIREDRAKE_TSFC_KERNEL_CACHE_DIR=${FIREDRAKE_TSFC_KERNEL_CACHE_DIR:-$kernels/tsfc}
}

# A loaded module points these at its own PETSc, MPI and headers.
forget_other_libraries() {
    unset PETSC_DIR PETSC_ARCH SLEPC_DIR PYTHONHOME CPATH C_INCLUDE_PATH CPLUS_INCLUDE_PATH LIBRARY_PATH
    unset "${!OPAL_@}" PRTE_PREFIX PMIX_PREFIX PMIX_INSTALL_PREFIX OMPI_MCA_mca_base_component_path
}

# Settings meant for another PETSc, compiler or Python would be built in by mistake.
forget_other_builds() {
    forget_other_libraries
    unset HDF5_DIR PYTHONPATH PLAPEIG_PYTHONPATH CC CXX FC CFLAGS CXXFLAGS CPPFLAGS LDFLAGS
    export PIP_USER=0 PIP_REQUIRE_VIRTUALENV=0
}

# Write the command `plapeig` into the folder $1, beside the Python that is to run it.
write_launcher() {
    "$1/python" -c 'import firedrake, slepc4py, snakemake'
    # shellcheck disable=SC2016
    printf '#!/bin/sh\nexec "${0%%/*}/python" -P -m plapeig "$@"\n' >"$1/plapeig"
    chmod +x "$1/plapeig"
}

# Run "$@" once for the folder $PREFIX, under the name $1. An interrupted step runs again.
try_step() {
    local name=$1 log=$PREFIX/logs/$1.log started=$SECONDS job
    shift
    [[ -e $PREFIX/done/$name ]] && return 0
    mkdir -p "$PREFIX/done" "$PREFIX/logs"
    say "$name: started (log: $log)"
    # A background job ignores Ctrl-C unless it is told otherwise.
    (trap - INT; "$@") >"$log" 2>&1 </dev/null &
    job=$!
    local reported=$SECONDS
    while kill -0 "$job" 2>/dev/null; do
        sleep 0.5
        if ((SECONDS - reported >= 60)); then
            reported=$SECONDS
            say "$name: running for $(((SECONDS - started) / 60)) min"
        fi
    done
    wait "$job" || { tail -n 25 "$log" >&2; return 1; }
    touch "$PREFIX/done/$name"
    say "$name: done in $((SECONDS - started)) s"
}

# The same, but a failure ends the script. It is not written with ||, which would switch off set -e inside the step.
step() {
    # The trap runs after this function has ended, so the name is not local.
    STEP=$1
    trap 'say "$STEP failed; the whole log is $PREFIX/logs/$STEP.log. Run the same command again to resume from this step."' EXIT
    try_step "$@"
    trap - EXIT
}
