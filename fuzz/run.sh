#!/usr/bin/env bash
# Usage: fuzz/run.sh [SECONDS [TARGET...]]
# Fuzzes the targets: all six, for 15 minutes each, by default. See docs/robustness.md.
set -euo pipefail
source "$(dirname "$0")/../scripts/setup.sh"
cd "$STRATA_ROOT"

seconds=${1:-900}
targets=("${@:2}")
((${#targets[@]})) || targets=(parser selector decoder depayloader h264 properties)

set_up parallel
cargo fuzz --version &>/dev/null || cargo install --locked cargo-fuzz
cargo test --locked --test codec -- --ignored write_the_seeds_for_fuzzing
# The dev profile is optimised and checks overflow. Sanitizers need nightly Rust, and tracing
# comparisons costs more speed than it gains where no input has to guess a checksum.
target_dir=${CARGO_TARGET_DIR:-target}
cargo fuzz build --dev --sanitizer none --no-trace-compares --target-dir "$target_dir"
programs=$target_dir/$(rustc --print host-tuple)/debug

# One target to a core, so that each has all of its time.
status=0
mkdir -p "${targets[@]/#/fuzz/artifacts/}"
printf '%s\n' "${targets[@]}" | parallel --jobs "$(nproc)" \
    "${programs@Q}/{} fuzz/corpus/{} -artifact_prefix=fuzz/artifacts/{}/ -max_total_time=$seconds" \
    "-max_len=4096 -timeout=60 -entropic_scale_per_exec_time=1 >fuzz/artifacts/{}.log 2>&1" || status=1
for target in "${targets[@]}"; do
    say "$target: $(tail -n 1 "fuzz/artifacts/$target.log")"
done
exit $status
