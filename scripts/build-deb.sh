#!/usr/bin/env bash
# Usage: build-deb.sh [MESON-OPTION...]
# Builds the Debian package gstreamer1.0-strata for this machine's distribution and processor,
# after installing what that needs, and prints its path last.

set -euo pipefail
source "$(dirname "$0")/setup.sh"
[[ ${1:-} != -h && ${1:-} != --help ]] || usage 0

set_up dpkg-dev binutils
export CARGO_TARGET_DIR
CARGO_TARGET_DIR=$(realpath -m "${CARGO_TARGET_DIR:-$STRATA_ROOT/target}")
name=gstreamer1.0-strata
version=$(manifest version)
architecture=$(dpkg --print-architecture)
package=$CARGO_TARGET_DIR/debian/${name}_${version}_$architecture.deb

umask 022
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
root=$work/debian/$name
documents=$root/usr/share/doc/$name

meson setup "$@" build "$STRATA_ROOT" >&2
DESTDIR=$root meson install -C build >&2
plugin=$(find "$root" -name '*.so')
strip --strip-unneeded "$plugin"

mkdir -p "$documents"
cp -r "$STRATA_ROOT"/{README.md,docs} "$documents"
chmod -R u=rwX,go=rX "$documents"

# The plugin holds the code of the crates that it uses, so their notices must go with it.
notices() {
    local crate release licence file
    echo "Strata is under $(manifest license): see /usr/share/common-licenses/MPL-2.0."
    cargo tree --locked --manifest-path "$STRATA_ROOT/Cargo.toml" --edges normal,no-proc-macro \
        --prefix none --no-dedupe --format '{p} {l}' | sed 1d | sort -u |
        while read -r crate release licence; do
            printf '\n==== It includes %s %s, under %s\n\n' "$crate" "$release" "$licence"
            for file in "${CARGO_HOME:-$HOME/.cargo}"/registry/src/*/"$crate-${release#v}"/LICENSE*{,/*}; do
                [[ ! -f $file ]] || cat "$file"
            done
        done
}
notices >"$documents/copyright"

# dpkg-shlibdeps works only in what looks like a source package.
mkdir "$root/DEBIAN"
touch debian/control
libraries=$(dpkg-shlibdeps -O "$plugin")
cat >"$root/DEBIAN/control" <<CONTROL
Package: $name
Version: $version
Architecture: $architecture
Multi-Arch: same
Section: libs
Priority: optional
Maintainer: The Strata project
Installed-Size: $(du -sk "$root/usr" | cut -f1)
Depends: ${libraries#shlibs:Depends=}, gstreamer1.0-plugins-base (>= 1.22)
Recommends: gstreamer1.0-plugins-good, gstreamer1.0-tools, gstreamer1.0-plugins-bad,
 gstreamer1.0-plugins-bad-apps, gstreamer1.0-libav
Description: GStreamer plugin for Strata, a scalable video codec
 Encode a video once. Then choose its size, frame rate, quality and bit depth
 with a property, or cut out a smaller stream without decoding.
CONTROL
(cd "$root" && find usr -type f -exec md5sum {} + >DEBIAN/md5sums)

mkdir -p "${package%/*}"
dpkg-deb --root-owner-group --build "$root" "$package" >&2
echo "$package"
