#!/usr/bin/env bash
# Usage: fuzz/valgrind.sh
# Runs small tests that reach all `unsafe` code under valgrind: each kernel, a whole round trip,
# the flags of `tools-on`, and the encoder's hold on its input.
set -euo pipefail
source "$(dirname "$0")/../scripts/setup.sh"
cd "$STRATA_ROOT"

set_up valgrind
runner="target.'cfg(all())'.runner = 'valgrind --quiet --error-exitcode=1'"
cargo test --locked --config "$runner" --lib --test codec -- dsp:: picture:: frames_never_find_references
cargo test --locked --config "$runner" --test elements -- settings_that_make_no_sense \
    input_buffers_are_given_back
