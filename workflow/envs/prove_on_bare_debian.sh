#!/usr/bin/env bash
# Prove the set-up on a minimal system with no compiler and no Python, started twice at once.
# Usage, as root with debootstrap installed: prove_on_bare_debian.sh [--micromamba PROGRAM] SUITE FOLDER [COMMAND...]
# With --micromamba the user gets a copy of that program and no sudo. Without it the user has sudo, and builds from source.
set -euo pipefail
MICROMAMBA=
[[ $1 != --micromamba ]] || { MICROMAMBA=$2; shift 2; }
SUITE=$1 TARGET=$2
shift 2
(($#)) || set -- snakemake --cores 2 --config size=reduced
CHECKOUT=$(cd "$(dirname "$0")/../.." && pwd)

[[ -e $TARGET/etc/os-release ]] || debootstrap --variant=minbase --include=ca-certificates "$SUITE" "$TARGET"
# The host's way of reaching the network, and nothing else of the host.
cp /etc/resolv.conf /etc/hosts "$TARGET/etc/"
cp /etc/ssl/certs/ca-certificates.crt "$TARGET/etc/host-certificates.crt"
[[ -d $TARGET/home/tester ]] || chroot "$TARGET" useradd --create-home tester
if [[ -n $MICROMAMBA ]]; then
    install -D "$MICROMAMBA" "$TARGET/home/tester/bin/micromamba"
else
    chroot "$TARGET" apt-get -qq install -y sudo
    echo 'tester ALL=(ALL) NOPASSWD: ALL' >"$TARGET/etc/sudoers.d/tester"
fi
rm -rf "$TARGET/home/tester/plapeig"
git clone --quiet "$CHECKOUT" "$TARGET/home/tester/plapeig"
chroot "$TARGET" chown -R tester: /home/tester

inside() {
    # shellcheck disable=SC2016
    unshare --mount bash -c 'for dir in proc sys dev; do mount --rbind /$dir "$0/$dir"; done
        mount --rbind "$0" "$0" && exec chroot --userspec=tester "$0" "$@"' "$TARGET" \
        env -i -C /home/tester/plapeig HOME=/home/tester PATH=/home/tester/bin:/usr/bin:/bin \
        {PIP_CERT,MAMBA_SSL_VERIFY}=/etc/host-certificates.crt "$@"
}

SECONDS=0
inside ./run true &
inside ./run true
wait $!
echo "The set-up took $SECONDS s." >&2
inside ./run "$@"
