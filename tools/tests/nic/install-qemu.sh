#!/bin/sh
# Installs a QEMU that emulates igb, unless there is one. Usage: install-qemu.sh [sudo]
set -eu

version=$(qemu-system-x86_64 --version 2>/dev/null | sed -n 's/.* version \([0-9]*\).*/\1/p')
[ "${version:-0}" -lt 8 ] || exit 0
if ! command -v apt-get >/dev/null; then
    echo 'install QEMU 8 or later, for x86-64' >&2
    exit 1
fi

# Debian 12 has QEMU 7. Its backports are read for this one command, so the machine's sources stay
# as they are.
options=
if grep -qx VERSION_CODENAME=bookworm /etc/os-release; then
    folder=$(mktemp -d)
    trap '"$@" rm -rf "$folder"' EXIT
    chmod 755 "$folder"
    mkdir -p "$folder/lists/partial"
    for suite in bookworm bookworm-updates bookworm-backports; do
        echo "deb http://deb.debian.org/debian $suite main"
    done >"$folder/sources.list"
    echo 'deb http://deb.debian.org/debian-security bookworm-security main' >>"$folder/sources.list"
    options="-o Dir::Etc::SourceList=$folder/sources.list -o Dir::Etc::SourceParts=/dev/null"
    options="$options -o Dir::State::Lists=$folder/lists -o Dir::Cache::pkgcache= -o Dir::Cache::srcpkgcache="
fi
"$@" apt-get $options update
"$@" env DEBIAN_FRONTEND=noninteractive apt-get $options install -y --no-install-recommends \
    ${options:+-t bookworm-backports} qemu-system-x86
