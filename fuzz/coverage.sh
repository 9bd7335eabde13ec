#!/usr/bin/env bash
# Usage: fuzz/coverage.sh
# Shows which lines of the codec each target's corpus reaches. Run fuzz/run.sh first.
set -euo pipefail
source "$(dirname "$0")/../scripts/setup.sh"
cd "$STRATA_ROOT"

set_up jq
llvm=$(rustc -vV | sed -n 's/^LLVM version: \([0-9]*\).*/\1/p')
has_command "llvm-cov-$llvm" || fail "please install LLVM $llvm, which this rustc is built on"
profiles=$(mktemp -d)
trap 'rm -rf "$profiles"' EXIT
# The codec is a dependency of the tests, so everything is instrumented, in a folder of its own.
tests=$(RUSTFLAGS='-C instrument-coverage' LLVM_PROFILE_FILE=$profiles/build-%p cargo build \
    --locked --test codec --target-dir "${CARGO_TARGET_DIR:-target}/cov" --message-format json |
    jq -r 'select(.target.name == "codec").executable // empty')

# report TARGET SOURCE...
report() {
    local profile=$profiles/$1
    STRATA_FUZZ_TARGET=$1 LLVM_PROFILE_FILE=$profile.raw "$tests" --ignored replay_the_corpus >&2
    "llvm-profdata-$llvm" merge "$profile.raw" -o "$profile"
    "llvm-cov-$llvm" export "$tests" -instr-profile "$profile" -format lcov "${@:2}" |
        awk -F '[:,]' -v target="$1" -f fuzz/lines.awk
}

cd src/codec
parser=("$PWD"/stream/{access_unit,bits,description,frame_header,key_header,scan,timing,unit}.rs)
selector=("$PWD"/stream/{selector,bitrate,operating_point,sequence}.rs)
decoder=("$PWD"/{decoder,syntax,block,reconstruct,resample,picture,dsp,coded,wiener.rs})
cd "$STRATA_ROOT"
report parser "${parser[@]}"
report selector "${selector[@]}"
report decoder "${decoder[@]}"
report depayloader src/codec/stream/rtp
report h264 src/codec/stream/{h264,base_unit}.rs src/codec/decoder/base_matcher.rs
report properties src/codec/encoder/ladder.rs
