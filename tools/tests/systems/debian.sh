#!/usr/bin/env bash
# Runs a command on this source in another release of Debian, with this machine's kernel and Rust.
#
#   tools/tests/systems/debian.sh SUITE FOLDER COMMAND...
#
# The first run installs a minimal system in FOLDER, from $MIRROR or debootstrap's own. What is built
# there goes to FOLDER/build. Mounts and processes end with the command.
set -euo pipefail
suite=$1
root=$(realpath -m "$2")
shift 2
source=$(realpath "$(dirname "$0")/../../..")

# Found before sudo changes the home and the path.
export RUST=${RUST:-$(rustc --print sysroot)}
export CARGO_HOME=${CARGO_HOME:-$HOME/.cargo}
[ "$(id -u)" = 0 ] || exec sudo --preserve-env=RUST,CARGO_HOME,MIRROR,CI "$0" "$suite" "$root" "$@"
[ $$ = 1 ] || exec unshare --mount --pid --fork --kill-child --mount-proc "$0" "$suite" "$root" "$@"

if [ ! -e "$root/usr/sbin/policy-rc.d" ]; then
    debootstrap --variant=minbase --include=make,ca-certificates "$suite" "$root" ${MIRROR:+"$MIRROR"}
    # Packages start no service.
    printf '#!/bin/sh\nexit 101\n' | install /dev/stdin "$root/usr/sbin/policy-rc.d"
fi
cp /etc/resolv.conf /etc/hosts "$root/etc/"
cp /etc/ssl/certs/ca-certificates.crt "$root/etc/ssl/certs/"

share() { # FROM TO
    mkdir -p "$root$2"
    mount --rbind "$1" "$root$2"
}
mount --bind "$root" "$root"
mount -t proc none "$root/proc"
mount -t tmpfs -o mode=755 none "$root/run"
share /sys /sys
share /dev /dev
share "$RUST" /opt/rust
[ ! -d "$source/../shared" ] || share "$source/../shared" /src/shared

# A copy, with its times: the build writes lock files beside the source, and would write them as root.
rm -rf "$root/src/detent" && mkdir -p "$root/src/detent" "$root/root/.cargo" "$root/host"
tar -C "$source" --exclude=./target --exclude=./.git --format=posix -cf - . | tar -C "$root/src/detent" -xf -
[ ! -f "$CARGO_HOME/config.toml" ] || cp "$CARGO_HOME/config.toml" "$root/root/.cargo/"

# Not chroot, under which `ip netns` and user namespaces fail.
cd "$root"
pivot_root . host
hash -r
umount --lazy /host
cd /src/detent
env -i HOME=/root LANG=C.UTF-8 CARGO_TARGET_DIR=/build ${CI:+"CI=$CI"} \
    PATH=/opt/rust/bin:/usr/sbin:/usr/bin:/sbin:/bin "$@"
