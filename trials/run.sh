#!/bin/sh
# Run trials/test_NAME.py in namespaces of its own, whose processes, mounts and links all end with it.
# Only trials/prepare_NAME.sh, which downloads packages, has the machine's network.
set -eu

fail() {
    echo "trials/run.sh: $*" >&2
    exit 2
}
[ $# -ge 2 ] || fail "usage: run.sh PYTHON NAME [ARGUMENTS OF PYTEST]"
[ "$(id -u)" = 0 ] || fail "making namespaces needs root"
PYTHON=$(CDPATH= cd -- "$(dirname -- "$1")" && pwd)/$(basename -- "$1")
name=$2
shift 2
cd "$(dirname -- "$0")/.."

case $name in
    hosts | slow_links) packages="nftables openssl" ;;
    slurm) packages="slurmctld slurmd slurm-client munge openssl" ;;
    image) packages="buildah debootstrap openssl" ;;
    arm) packages="qemu-user debootstrap" ;;
    *) fail "there is no trial $name; choose hosts, slow_links, slurm, image or arm" ;;
esac
missing=
for package in iproute2 $packages; do
    [ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>&-)" = installed ] || missing="$missing $package"
done
[ -z "$missing" ] || fail "first run: apt-get install --no-install-recommends$missing"

TRIAL=$(mktemp -d /var/tmp/hhg-XXXXXX) # Short: it holds Unix sockets.
trap 'rm -rf --one-file-system "$TRIAL"' EXIT
trap 'exit 130' INT TERM HUP
chmod 755 "$TRIAL"
mkdir -m 1777 "$TRIAL/tmp"
export PYTHON TRIAL TMPDIR="$TRIAL/tmp"

# The shell stays as the first process, to reap the daemons' children.
apart() {
    unshare --mount --pid --fork --kill-child --mount-proc "$@"
}
if [ -f "trials/prepare_$name.sh" ]; then
    apart sh -eu "trials/prepare_$name.sh"
fi
apart --net --uts sh -ec 'mount -t tmpfs -o mode=755 trial /run; ip link set lo up; "$@"; exit' sh \
    "$PYTHON" -m pytest -v -s -p no:cacheprovider --timeout=1800 --tb=short "trials/test_$name.py" "$@"
