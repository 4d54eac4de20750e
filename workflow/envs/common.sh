# Shared by ./run and the scripts beside this file. Sourced, not run.
# shellcheck shell=bash disable=SC2034

ENVS=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
CACHE=${PLAPEIG_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/plapeig}
SYSTEM_PYTHON=/usr/bin/python3

# Open MPI refuses to start as root without these; Firedrake wants one thread per rank.
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1

say() { printf 'plapeig: %s\n' "$*" >&2; }
die() { say "$@"; exit 1; }

# The lines of the given files, without comments and blanks.
entries() { grep -hvE '^\s*(#|$)' "$@"; }

platform() {
    local ID=unknown VERSION_ID=unknown
    # shellcheck source=/dev/null
    (source /etc/os-release 2>/dev/null || true; echo "$ID $VERSION_ID $(uname -m)")
}

digest() { sha256sum | cut -c1-12; }

# Keep compiled kernels with the packages in $1.
use_kernel_cache() {
    export PYOP2_CACHE_DIR=${PYOP2_CACHE_DIR:-$1/kernels/pyop2}
    export FIREDRAKE_TSFC_KERNEL_CACHE_DIR=${FIREDRAKE_TSFC_KERNEL_CACHE_DIR:-$1/kernels/tsfc}
}

# Run "$@" once for the folder $PREFIX, under the name $1. An interrupted step runs again.
step() {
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
    if ! wait "$job"; then
        tail -n 25 "$log" >&2
        die "$name failed; the whole log is $log. Run the same command again to resume from this step."
    fi
    touch "$PREFIX/done/$name"
    say "$name: done in $((SECONDS - started)) s"
}
