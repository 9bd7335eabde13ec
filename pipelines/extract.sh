#!/usr/bin/env bash
# Usage: extract.sh FILE OUTPUT PROPERTY=VALUE...
# Cuts a smaller rendition out of a .strata or MP4 file, without decoding. OUTPUT is an .mp4, .m4v
# or .mov file with every sound track, or a bare .strata stream. The properties go to strataselect:
#   extract.sh all.mp4 small.mp4 max-height=360 max-framerate=15/1
# From a file with an H.264 base, OUTPUT may be .mkv and not .strata. max-layer=0 gives plain H.264.

source "$(dirname "$0")/common.sh"
expect_arguments 3 99 "$@"
use_plugin
open_strata "$1"
if [[ -n $is_h264 ]]; then choose_h264_container "$2"; else choose_container "$2" strata; fi
open_output "$2"
report_left_out

rendition=("${coded[@]}" ! strataselect "${@:3}")
find_size "${rendition[@]}"
plan_output copy "$width" "$height"
launch "${rendition[@]}" ! "${to_output[@]}"
keep_output
