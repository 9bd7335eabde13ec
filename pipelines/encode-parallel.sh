#!/usr/bin/env bash
# Usage: encode-parallel.sh VIDEO OUTPUT [PROPERTY=VALUE...]
# Cuts a long video into pieces of PIECE_SECONDS (60 by default), encodes one on each core with GNU
# parallel, and joins them. OUTPUT is an .mp4, .m4v or .mov file with every sound track, or a bare
# .strata stream. The properties go to strataenc.
# MACHINES is a list for parallel's --sshlogin, in which ":" is this one. Each other machine needs
# the plugin installed, PyGObject, and both this clone and VIDEO under the same paths:
#   MACHINES=:,render1,render2 encode-parallel.sh film.mkv film.mp4 speed-preset=slow

source "$(dirname "$0")/common.sh"
expect_arguments 2 99 "$@"
[[ ${PIECE_SECONDS:=60} =~ ^[1-9][0-9]{0,5}$ ]] ||
    fail "PIECE_SECONDS must be a whole number above 0, not '$PIECE_SECONDS'"
choose_container "$2" strata
require parallel
use_plugin
open_input "$1"
open_output "$2"
report_left_out

# The last piece has no end, in case the length is only an estimate.
pieces=$(awk -v piece="$PIECE_SECONDS" '{
    for (start = 0; start + 1.5 * piece <= $1; start += piece) print start "-" start + piece
    print start "-inf"
}' <<<"$seconds")
options=(--keep-order --halt 'now,fail=1' --quote --null)
[[ -z ${MACHINES:-} ]] || options+=(--sshlogin "$MACHINES")
[[ ! -t 2 ]] || options+=(--bar)

IFS= read -r -d '' path < <(realpath --zero -- "$1")
# Bare streams are joined by putting them end to end, which parallel does with its jobs' output.
# shellcheck disable=SC2086
parallel "${options[@]}" "$STRATA_ROOT/pipelines/encode_piece.py" '{1}' '{2}' \
    "${coded[-1]} ! decodebin ! ${progressive[*]}" \
    layers=1/4,1/2,1 temporal-layers=3 max-latency=3000 threads=1 "${@:3}" \
    ::: "$path" ::: $pieces >&4 || fail "a piece could not be encoded"
[[ -s $unfinished ]] || fail "found no frame in '$1'"

if [[ -n $muxer ]]; then
    exec 5<"$unfinished"
    rm -- "$unfinished"
    open_output "$2"
    plan_output encode "$width" "$height"
    input=()
    ((${#sound_tracks[@]} == 0)) || input=("${READ_INPUT[@]}")
    launch "${input[@]}" filesrc location=/dev/fd/5 ! strataparse ! "${to_output[@]}"
fi
keep_output
