#!/usr/bin/env bash
# Runs `cargo check` for aarch64, against the DPDK that this Debian release has for it.
#
#   tools/tests/systems/aarch64.sh FOLDER
#
# The first run unpacks arm64's libdpdk-dev into FOLDER. Nothing is installed on this machine.
set -euo pipefail
root=$(realpath -m "$1")
cd "$(dirname "$0")/../../.."
target=aarch64-unknown-linux-gnu

if [ ! -d "$(rustc --print target-libdir --target $target)" ]; then
    echo "run \`rustup target add $target\` first" >&2
    exit 1
fi
if [ ! -d "$root" ]; then
    rm -rf "$root.new" && mkdir -p "$root.new"
    suite=$(. /etc/os-release && echo "$VERSION_CODENAME")
    mmdebstrap --quiet --variant=extract --arch=arm64 --skip=check/qemu \
        --include=libdpdk-dev,libc6-dev "$suite" "$root.new"
    mv "$root.new" "$root"
fi

export PKG_CONFIG_SYSROOT_DIR=$root
export PKG_CONFIG_LIBDIR=$root/usr/lib/aarch64-linux-gnu/pkgconfig:$root/usr/share/pkgconfig
export BINDGEN_EXTRA_CLANG_ARGS=--sysroot=$root
exec cargo check --workspace --all-targets --locked --target $target
