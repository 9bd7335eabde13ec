#!/usr/bin/env bash
# Usage: record.sh OUTPUT [SECONDS]
# Records the camera until Ctrl-C, or for so many seconds. OUTPUT is a bare .strata stream, or a
# fragmented .mp4, .m4v or .mov file. CAMERA names the device, by default /dev/video0. Where there
# is none, it records a test pattern.

source "$(dirname "$0")/common.sh"
expect_arguments 1 2 "$@"
[[ ${2:-1} =~ ^[1-9][0-9]*$ ]] || fail "SECONDS must be a whole number above 0, not '$2'"
[[ ! -e $1 ]] || fail "'$1' exists already"
choose_container "$1" strata
use_plugin
open_camera

# The file gets its name at once: it plays up to wherever a crash cuts it off.
output=$1 mux=()
{ exec 4>"$output"; } 2>/dev/null || fail "cannot write the file '$output'"
trap '[[ -s $output ]] || rm -f -- "$output"' EXIT
[[ -z $muxer ]] || mux=(! "$muxer" fragment-duration=1000)

# async=false: with a sink that prerolls, GStreamer deadlocks if it is stopped while the queue is
# full and the first frame has not come out.
launch --eos-on-shutdown --stop-after="${2:-0}" "${video[@]}" ! queue \
    ! strataenc scalability-mode=L2T2 speed-preset=ultrafast key-int-max=60 \
    ! "${PROGRESS[@]}" "${mux[@]}" ! filesink location=/dev/fd/4 async=false
