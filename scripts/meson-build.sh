#!/usr/bin/env bash
# Meson's build step: meson-build.sh debug|release OUTPUT DEPFILE
set -euo pipefail
source "$(dirname "$0")/setup.sh"
profile=$1 output=$2 depfile=$3

find_rust || fail "Rust is missing or too old. On Debian 12: apt-get install rustc-web cargo-web"
target=${CARGO_TARGET_DIR:-$PWD/target}
cargo build --locked --lib --profile "${profile/debug/dev}" \
    --manifest-path "$STRATA_ROOT/Cargo.toml" --target-dir "$target"
cp "$target/$profile/libgststrata.so" "$output"

# With the list of sources, `sudo meson install` sees that it need not run Cargo again as root.
sed "s|^[^:]*:|$output:|" "$target/$profile/libgststrata.d" >"$depfile"
