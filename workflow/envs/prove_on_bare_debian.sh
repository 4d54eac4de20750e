#!/usr/bin/env bash
# Prove the set-up on a minimal Debian: as a user with sudo, started twice at once.
# Usage, as root with debootstrap installed: prove_on_bare_debian.sh bookworm|trixie FOLDER [COMMAND...]
set -euo pipefail
SUITE=$1 TARGET=$2
shift 2
(($#)) || set -- snakemake --cores 2 --config size=reduced
CHECKOUT=$(cd "$(dirname "$0")/../.." && pwd)

if [[ ! -d $TARGET/home/tester ]]; then
    debootstrap --variant=minbase --include=sudo,ca-certificates "$SUITE" "$TARGET"
    chroot "$TARGET" useradd --create-home tester
    echo 'tester ALL=(ALL) NOPASSWD: ALL' >"$TARGET/etc/sudoers.d/tester"
fi
# The host's way of reaching the network, and nothing else of the host.
cp /etc/resolv.conf /etc/hosts "$TARGET/etc/"
cp /etc/ssl/certs/ca-certificates.crt "$TARGET/etc/host-certificates.crt"
rm -rf "$TARGET/home/tester/plapeig"
git clone --quiet "$CHECKOUT" "$TARGET/home/tester/plapeig"
chroot "$TARGET" chown -R tester: /home/tester

inside() {
    # shellcheck disable=SC2016
    unshare --mount bash -c 'for dir in proc sys dev; do mount --rbind /$dir "$0/$dir"; done
        mount --rbind "$0" "$0" && exec chroot --userspec=tester "$0" "$@"' "$TARGET" \
        env -i -C /home/tester/plapeig HOME=/home/tester PATH=/usr/bin:/bin PIP_CERT=/etc/host-certificates.crt "$@"
}

inside ./run true &
inside ./run true
wait $!
inside ./run "$@"
