#!/usr/bin/env bash
# Usage: encode.sh VIDEO OUTPUT [PROPERTY=VALUE...]
# Encodes any video at its own depth, deinterlaced if need be. OUTPUT is an .mp4, .m4v or .mov file
# with every sound track, or a bare .strata stream. The properties go to strataenc:
#   encode.sh in.mkv out.mp4 layers=360p,1 quantizer=24
# With base-encoder they go to stratah264enc, whose lowest layer any player shows. OUTPUT is then an
# .mp4, .m4v, .mov or .mkv file:
#   encode.sh in.mkv out.mp4 base-encoder=x264enc

source "$(dirname "$0")/common.sh"
expect_arguments 2 99 "$@"
if printf '%s\0' "${@:3}" | grep -z '^base-encoder=' >/dev/null; then
    encoder=(stratah264enc 'layers=1/2,1')
    choose_h264_container "$2"
else
    encoder=(strataenc 'layers=1/4,1/2,1' temporal-layers=3)
    choose_container "$2" mp4
fi
use_plugin
open_input "$1"
open_output "$2"
report_left_out
plan_output encode "$width" "$height"

launch "${video[@]}" ! "${FRAME_QUEUE[@]}" \
    ! "${encoder[@]}" max-latency=3000 "${@:3}" \
    ! "${PROGRESS[@]}" ! "${to_output[@]}"
keep_output
