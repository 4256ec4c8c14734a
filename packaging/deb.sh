#!/usr/bin/env bash
# Packs a built program as a Debian package, and prints the package's path.
#
#   packaging/deb.sh PROGRAM FOLDER
set -euo pipefail
umask 022
program=$(realpath "$1")
folder=$(realpath -m "$2")
cd "$(dirname "$0")/.."
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
root=$work/debian/detent
share=$root/usr/share

install -Ds "$program" "$root/usr/bin/detent"
install -Dm644 -t "$root/lib/systemd/system" packaging/*.service
mkdir -p "$root/DEBIAN" "$root/etc/detent" "$folder" \
    "$share"/{detent,doc/detent,bash-completion/completions,zsh/vendor-completions,fish/vendor_completions.d}
cp -r --no-preserve=mode graphs "$share/detent/"
cp -r --no-preserve=mode README.md docs "$share/doc/detent/"
cat LICENSE-MIT LICENSE-APACHE >"$share/doc/detent/copyright"
"$program" completions bash >"$share/bash-completion/completions/detent"
"$program" completions zsh >"$share/zsh/vendor-completions/_detent"
"$program" completions fish >"$share/fish/vendor_completions.d/detent.fish"
"$program" manual "$share/man/man1"
gzip -9n "$share"/man/man1/*

: >"$work/debian/control"
libraries=$(cd "$work" && dpkg-shlibdeps -O debian/detent/usr/bin/detent 2>/dev/null)
libraries=${libraries#shlibs:Depends=}
# DPDK loads its drivers at run time, so they are not among the libraries.
abi=$(grep -oP 'librte-eal\K[0-9]+' <<<"$libraries")
drivers=$(printf ", librte-%s$abi" mempool-ring net-af-packet net-memif net-null net-pcap net-ring net-tap)
version=$("$program" --version | cut -d' ' -f2)
architecture=$(dpkg --print-architecture)

cat >"$root/DEBIAN/control" <<END
Package: detent
Version: $version
Architecture: $architecture
Maintainer: ${DEBFULLNAME:-Detent maintainers} <${DEBEMAIL:-root@localhost}>
Installed-Size: $(du -sk "$root" | cut -f1)
Depends: $libraries$drivers
Recommends: dpdk, iproute2, librte-meta-net
Suggests: dpdk-dev, frr, openvswitch-switch-dpdk
Section: net
Priority: optional
Description: Click-style modular router on DPDK, with the DIFANE switch
 Detent runs graphs of packet elements, written in Click's language, on DPDK
 ports. Its DIFANE switch spreads large wildcard rule sets over authority
 switches, and keeps cache misses in the data plane.
END
package=$folder/detent_${version}_$architecture.deb
dpkg-deb --root-owner-group -Zgzip --build "$root" "$package" >&2
echo "$package"
