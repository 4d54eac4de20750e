#!/usr/bin/env bash
# Install the system packages, then Firedrake into $1, then the Python packages into $2. ./run calls this.
set -euo pipefail
# shellcheck source=workflow/envs/common.sh
source "$(dirname "$0")/common.sh"

BUILD=$1 PREFIX=$2
unset PYTHONPATH PYTHONHOME
OWN_FIREDRAKE="To use a Firedrake that you have installed, set PLAPEIG_PYTHON to its Python interpreter."

missing_system_packages() {
    local package
    for package in $(entries "$ENVS/debian-packages.txt"); do
        [[ $(dpkg-query -W -f='${db:Status-Status}' "$package" 2>/dev/null) == installed* ]] || echo "$package"
    done
}

install_system_packages() {
    local missing as_root=()
    missing=$(missing_system_packages | xargs)
    [[ -n $missing ]] || return 0
    if [[ $(platform) != "debian 1"[23]" "* ]]; then
        die "the automatic set-up is for Debian 12 and 13, and this is $(platform)." \
            "On a system with Debian's packages, install these and run again: $missing." \
            "Elsewhere, follow https://www.firedrakeproject.org/install.html with SLEPc, MUMPS and SuiteSparse." \
            "$OWN_FIREDRAKE"
    fi
    if (($(id -u) != 0)); then
        if ! command -v sudo >/dev/null || ! { sudo -n true 2>/dev/null || sudo -v; }; then
            die "system packages are missing, and installing them needs root. Have this run, then run again:" \
                "apt-get update && apt-get install --no-install-recommends $missing"
        fi
        as_root=(sudo)
    fi
    say "installing system packages: $missing"
    local apt=("${as_root[@]}" env DEBIAN_FRONTEND=noninteractive)
    # The first command finishes an installation that was interrupted.
    "${apt[@]}" dpkg --configure --pending >&2 || true
    "${apt[@]}" apt-get -qq update >&2 || say "apt-get update failed; trying the package lists at hand"
    # shellcheck disable=SC2086
    "${apt[@]}" apt-get -qq -o DPkg::Lock::Timeout=600 install -y --no-install-recommends $missing >&2 </dev/null
}

site_packages() { "$1" -c 'import sysconfig; print(sysconfig.get_path("purelib"))'; }

search_path() { "$BASE_PYTHON" "$@" -c 'import sys; print(*filter(None, sys.path), sep="\n")'; }

python_packages() {
    local pins=(--constraint "$ENVS/compiled.txt" --constraint "$ENVS/constraints.txt" firedrake)
    # Someone's own Firedrake keeps the versions it was installed with.
    [[ -z ${PLAPEIG_PYTHON:-} ]] || pins=()
    "$BASE_PYTHON" -m venv --clear "$PREFIX/venv"
    # The new environment also sees the packages of the one that holds Firedrake, but not its standard library.
    search_path | grep -vxFf <(search_path -S) >"$(site_packages "$PYTHON")/firedrake.pth"
    # The environment's own copy would hide the newer one that Firedrake was built with.
    "$PYTHON" -m pip uninstall --yes setuptools || true
    "$PYTHON" -m pip install --requirement "$ENVS/requirements.txt" "${pins[@]}"
}

# No checkout is installed. ./run puts its own on the path, so clones can share the environment.
launcher() {
    "$PYTHON" -c 'import firedrake, slepc4py, snakemake'
    printf '#!/bin/sh\nexec "${0%%/*}/python" -P -m plapeig "$@"\n' >"$PREFIX/venv/bin/plapeig"
    chmod +x "$PREFIX/venv/bin/plapeig"
}

# A kernel that is missing is compiled when it is first needed, so a failure here stops nothing.
kernels() {
    use_kernel_cache "$PREFIX"
    [[ -n ${PLAPEIG_PYTHON:-} ]] || unset PETSC_DIR PETSC_ARCH SLEPC_DIR
    PATH=$PREFIX/venv/bin:$PATH PYTHONPATH=$ENVS/../../study "$PYTHON" -P -m plapeig compile || true
}

mkdir -p "$CACHE" || die "cannot create $CACHE. Set PLAPEIG_CACHE to a folder that you can write to."
if command -v flock >/dev/null; then
    exec 9>"$CACHE/lock"
    flock --nonblock 9 || { say "waiting for another set-up that is using $CACHE"; flock 9; }
fi

PYTHON=$PREFIX/venv/bin/python
if [[ -n ${PLAPEIG_PYTHON:-} ]]; then
    BASE_PYTHON=$PLAPEIG_PYTHON
    "$BASE_PYTHON" -c 'import firedrake, slepc4py' >&2 ||
        die "PLAPEIG_PYTHON=$PLAPEIG_PYTHON cannot import firedrake and slepc4py. Correct it, or unset it to build them."
else
    BASE_PYTHON=$BUILD/venv/bin/python
    install_system_packages
    [[ -e $BUILD/done/firedrake ]] || say "building Firedrake in $BUILD. This happens once, and takes 15 minutes on two cores."
    "$ENVS/build_firedrake.sh" "$BUILD"
fi
step python-packages python_packages
step kernels kernels
step launcher launcher
