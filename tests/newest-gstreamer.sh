#!/usr/bin/env bash
# Usage: newest-gstreamer.sh [ARGUMENT...]
# Runs the tests of the elements, and a round of the differential test, on the newest GStreamer from
# conda-forge. It needs micromamba, and keeps that GStreamer in Cargo's target folder: delete
# newest-gstreamer there to get a later one. Arguments go to the program of tests.

set -euo pipefail
source "$(dirname "$0")/../scripts/setup.sh"
[[ ${1:-} != -h && ${1:-} != --help ]] || usage 0
has_command micromamba || fail "please install micromamba: https://mamba.readthedocs.io"

set_up python3-gi
cd "$STRATA_ROOT"
target=$(realpath -m "${CARGO_TARGET_DIR:-target}")
prefix=$target/newest-gstreamer
if [[ ! -x $prefix/bin/gst-launch-1.0 ]]; then
    say "Installing GStreamer from conda-forge in $prefix"
    micromamba create --yes --quiet --prefix "$prefix" --override-channels --channel conda-forge \
        gstreamer gst-plugins-{base,good,bad,ugly} gst-libav
fi

# Built against the system's GStreamer, as a user's plugin is before an upgrade.
tests=$(cargo test --locked --test elements --no-run 2>&1 | sed -n 's/^ *Executable .*(\(.*\))$/\1/p')
[[ -n $tests ]] || fail "the tests do not build"

export LD_LIBRARY_PATH=$prefix/lib PATH=$prefix/bin:$PATH GST_REGISTRY=$prefix/registry.bin
export GI_TYPELIB_PATH=$prefix/lib/girepository-1.0
gst-inspect-1.0 --version
# These run the system's own programs, or its libnice, which need its GStreamer.
"$tests" --skip scripts:: --skip publishing:: --skip manual:: --skip live:: --skip relay:: \
    --skip call:: "$@"
GST_PLUGIN_PATH=$(dirname "$tests")/plugin tests/differential/run.py --seeds 0..100
