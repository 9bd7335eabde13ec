#!/usr/bin/env bash
# Runs every test, after installing what they need. Arguments go to `cargo test`, which then runs alone.
# With STRATA_CLIPS set to a folder of videos, each of them also goes through real pipelines.
set -euo pipefail
source "$(dirname "$0")/../scripts/setup.sh"

set_up xvfb xdotool parallel gstreamer1.0-plugins-bad-apps ges1.0-tools gir1.2-gst-rtsp-server-1.0 \
    gstreamer1.0-nice ffmpeg chromium
cd "$STRATA_ROOT"
cargo test --locked --workspace --exclude strata-fuzz "$@"
if (($# == 0)); then
    # The tests of the elements have put the plugin there.
    STRATA_PLUGIN_DIR=${CARGO_TARGET_DIR:-target}/debug/deps/plugin tests/players/check.py
fi
if [[ -n ${STRATA_CLIPS:-} ]]; then
    cargo test --locked --test elements -- --ignored footage
fi
