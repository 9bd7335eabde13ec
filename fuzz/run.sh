#!/usr/bin/env bash
# Usage: fuzz/run.sh [SECONDS [TARGET...]]
# Fuzzes the targets side by side: all five for 15 minutes, by default. See docs/robustness.md.
set -euo pipefail
source "$(dirname "$0")/../scripts/setup.sh"
cd "$STRATA_ROOT"

seconds=${1:-900}
targets=("${@:2}")
((${#targets[@]})) || targets=(parser selector decoder depayloader properties)

set_up
cargo fuzz --version &>/dev/null || cargo install --locked cargo-fuzz
cargo test --locked --lib -- --ignored write_the_seeds_for_fuzzing
# The dev profile is optimised and checks overflow. Sanitizers need nightly Rust, and tracing
# comparisons costs more speed than it gains where no input has to guess a checksum.
target_dir=${CARGO_TARGET_DIR:-target}
cargo fuzz build --dev --sanitizer none --no-trace-compares --target-dir "$target_dir"
programs=$target_dir/$(rustc --print host-tuple)/debug

runs=()
for target in "${targets[@]}"; do
    mkdir -p "fuzz/artifacts/$target"
    "$programs/$target" "fuzz/corpus/$target" -artifact_prefix="fuzz/artifacts/$target/" \
        -max_total_time="$seconds" -max_len=4096 -timeout=60 -entropic_scale_per_exec_time=1 \
        &>"fuzz/artifacts/$target.log" &
    runs+=($!)
done
# Programs in the background don't hear Ctrl-C.
trap 'kill "${runs[@]}"' INT TERM
status=0
for index in "${!runs[@]}"; do
    wait "${runs[index]}" || status=1
    say "${targets[index]}: $(tail -n 2 "fuzz/artifacts/${targets[index]}.log")"
done
exit $status
