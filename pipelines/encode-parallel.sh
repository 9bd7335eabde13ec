#!/usr/bin/env bash
# Usage: encode-parallel.sh VIDEO OUTPUT [PROPERTY=VALUE...]
# Cuts a long video into pieces of PIECE_SECONDS (60 by default), encodes one on each core with GNU
# parallel, and joins them. An OUTPUT that ends in .mp4 gets the first audio track as AAC, and any
# other is a bare stream. The properties go to strataenc.
# MACHINES is a list for parallel's --sshlogin, in which ":" is this one. Each other machine needs
# the plugin installed, PyGObject, and both this clone and VIDEO under the same paths:
#   MACHINES=:,render1,render2 encode-parallel.sh film.mkv film.mp4 speed-preset=slow

source "$(dirname "$0")/common.sh"
expect_arguments 2 99 "$@"
[[ ${PIECE_SECONDS:=60} =~ ^[1-9][0-9]{0,5}$ ]] ||
    fail "PIECE_SECONDS must be a whole number above 0, not '$PIECE_SECONDS'"
require parallel python3-gi gir1.2-gst-plugins-base-1.0
use_plugin
open_input "$1"
open_output "$2"

# The last piece has no end, in case the length is only an estimate.
pieces=$(input_seconds | awk -v piece="$PIECE_SECONDS" '{
    for (start = 0; start + 1.5 * piece <= $1; start += piece) print start "-" start + piece
    print start "-inf"
}')
options=(--keep-order --halt 'now,fail=1' --quote --null)
[[ -z ${MACHINES:-} ]] || options+=(--sshlogin "$MACHINES")
[[ ! -t 2 ]] || options+=(--bar)

# Bare streams are joined by putting them end to end, which parallel does with its jobs' output.
# shellcheck disable=SC2086
parallel "${options[@]}" "$STRATA_ROOT/pipelines/encode_piece.py" '{1}' '{2}' \
    layers=1/4,1/2,1 temporal-layers=3 max-latency=3000 threads=1 "${@:3}" \
    ::: "$(realpath -- "$1")" ::: $pieces >&4 || fail "a piece could not be encoded"
[[ -s $unfinished ]] || fail "found no frame in '$1'"

if [[ ${2,,} == *.mp4 ]]; then
    exec 5<"$unfinished"
    rm -- "$unfinished"
    open_output "$2"
    audio=()
    if [[ $description == *"audio #"* ]]; then
        audio=(filesrc location=/dev/fd/3 ! decodebin
            ! audioconvert ! audioresample ! avenc_aac ! "${LONG_QUEUE[@]}" ! mux.)
    fi
    launch filesrc location=/dev/fd/5 ! strataparse ! "${LONG_QUEUE[@]}" \
        ! mp4mux name=mux ! filesink location=/dev/fd/4 "${audio[@]}"
fi
keep_output
