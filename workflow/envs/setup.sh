#!/usr/bin/env bash
# Install what ./run needs: from conda-forge if that can be done, and otherwise from source on Debian.
set -euo pipefail
# shellcheck source=workflow/envs/common.sh
source "$(dirname "$0")/common.sh"

STACK=${PLAPEIG_STACK:-}
GET_CONDA="Install micromamba, mamba or conda, which needs no root, put it on the PATH, and run this again."
OWN_FIREDRAKE="To use a Firedrake that you have installed, set PLAPEIG_PYTHON to its Python interpreter."

# A shell that has been set up for one of them may have it as a function, and its path in a variable.
conda_program() {
    local name
    for name in micromamba mamba conda "${MAMBA_EXE:-}" "${CONDA_EXE:-}"; do
        command -v "$name" && return
    done
}

create_environment() {
    rm -rf "$PREFIX/env"
    # Builds for this very processor might not run on every node of a cluster.
    [[ $(uname -m) != x86_64 ]] || export CONDA_OVERRIDE_ARCHSPEC=${CONDA_OVERRIDE_ARCHSPEC:-x86_64}
    # The downloads belong in our cache too, and the environment's files are links to them.
    export CONDA_PKGS_DIRS=${CONDA_PKGS_DIRS:-$CACHE/downloads}
    set -f
    # shellcheck disable=SC2046
    "$CONDA" create --yes --no-pin --prefix "$PREFIX/env" --override-channels --channel conda-forge $(conda_packages)
}

pip_install() {
    pip_packages | grep -vxF "${LEFT_OUT:-}" >"$PREFIX/requirements.txt"
    python -m pip install --no-cache-dir --requirement "$PREFIX/requirements.txt" "$@"
}

from_conda() {
    activate "$PREFIX"
    # An isolated build would fetch tools of its own, which no constraint pins.
    step python-packages pip_install --no-build-isolation --constraint "$ENVS/constraints.txt"
    step firedrake "$ENVS/finish.sh" --firedrake-only
}

missing_system_packages() {
    local package
    for package in $(entries "$ENVS/debian-packages.txt"); do
        [[ $(dpkg-query -W -f='${db:Status-Status}' "$package" 2>/dev/null) == installed* ]] || echo "$package"
    done
}

# $1 says what would make conda work.
install_system_packages() {
    local missing apt=(env DEBIAN_FRONTEND=noninteractive)
    missing=$(missing_system_packages | tr '\n' ' ')
    [[ -n $missing ]] || return 0
    [[ $(platform) == "debian 1"[23]" "* ]] ||
        die "$1 Without conda-forge, the set-up is for Debian 12 and 13 alone, and this is $(platform). $OWN_FIREDRAKE"
    if (($(id -u) != 0)); then
        if ! command -v sudo >/dev/null || ! { sudo -n true 2>/dev/null || sudo -v; }; then
            die "$1 Or have root run this, for a build from source:" \
                "apt-get update && apt-get install --no-install-recommends $missing"
        fi
        apt=(sudo "${apt[@]}")
    fi
    say "installing system packages: $missing"
    # The first command finishes an installation that was interrupted.
    "${apt[@]}" dpkg --configure --pending >&2 || true
    "${apt[@]}" apt-get -qq update >&2 || say "apt-get update failed; trying the package lists at hand"
    # shellcheck disable=SC2086
    "${apt[@]}" apt-get -qq -o DPkg::Lock::Timeout=600 install -y --no-install-recommends $missing >&2 </dev/null
}

# A virtual environment that also sees the packages of the Python $1, which has Firedrake. The rest is for pip.
layer_over() {
    local base=$1 script='import sys; print(*filter(None, sys.path), sep="\n")' site
    shift
    unset PYTHONPATH
    "$base" -m venv --clear "$PREFIX/venv"
    hash -r
    site=$(python -c 'import sysconfig; print(sysconfig.get_path("purelib"))')
    "$base" -c "$script" | grep -vxFf <("$base" -S -c "$script") >"$site/firedrake.pth"
    # The environment's own copy would hide the newer one that Firedrake was built with.
    python -m pip uninstall --yes setuptools || true
    pip_install "$@"
}

from_source() {
    install_system_packages "$1"
    [[ -e $BUILD/done/firedrake ]] || say "building Firedrake in $BUILD. This happens once, and takes 25 minutes on two cores."
    "$ENVS/build_firedrake.sh" "$BUILD"
    PREFIX=$PACKAGES
    activate "$PREFIX"
    step python-packages layer_over "$BUILD/venv/bin/python" \
        --constraint "$BUILD/pins.txt" --constraint "$ENVS/constraints.txt" firedrake
}

# Someone's own Firedrake keeps the versions that it was installed with, and those of what it was compiled with.
over_own_firedrake() {
    "$PLAPEIG_PYTHON" -c 'import firedrake, slepc4py' >&2 ||
        die "PLAPEIG_PYTHON=$PLAPEIG_PYTHON cannot import firedrake and slepc4py. Correct it, or unset it to build them."
    PREFIX=$PACKAGES
    activate "$PREFIX"
    LEFT_OUT=$(source_pins)
    step python-packages layer_over "$PLAPEIG_PYTHON"
}

[[ $STACK =~ ^(conda|source|)$ ]] || die "PLAPEIG_STACK is '$STACK'. Set it to conda or source, or unset it."
[[ $CACHE != *[[:space:]]* ]] || die "the compilers cannot work in '$CACHE'. Set PLAPEIG_CACHE to a path with no spaces."
mkdir -p "$CACHE" || die "cannot create $CACHE. Set PLAPEIG_CACHE to a folder that you can write to."
if command -v flock >/dev/null; then
    exec 9>"$CACHE/lock"
    # Some clusters' file systems have no locks.
    flock --nonblock 9 || { say "waiting for another set-up that is using $CACHE"; flock 9 || true; }
fi
! installed >/dev/null || exit 0

PREFIX=$FROM_CONDA
if [[ -n ${PLAPEIG_PYTHON:-} ]]; then
    unset PYTHONPATH PYTHONHOME
    over_own_firedrake
else
    forget_other_builds
    if [[ $STACK == source ]]; then
        from_source "Unset PLAPEIG_STACK to install from conda-forge."
    elif ! CONDA=$(conda_program); then
        [[ $STACK != conda ]] || die "$GET_CONDA"
        from_source "$GET_CONDA"
    else
        say "installing from conda-forge in $PREFIX. This happens once, and takes about 3 minutes on two cores."
        if try_step conda-packages create_environment; then
            from_conda
        else
            problem="${CONDA##*/} could not get environment.yml's packages; the log is $PREFIX/logs/conda-packages.log."
            problem+=" Check that conda-forge can be reached, and that there are 5 GB of room."
            [[ $STACK != conda ]] || die "$problem"
            say "conda-forge failed; trying a build from source"
            from_source "$problem"
        fi
    fi
fi
# No clone is installed. ./run puts its own on the path, so clones can share the environment.
step launcher write_launcher "${VIRTUAL_ENV:-$CONDA_PREFIX}/bin"
