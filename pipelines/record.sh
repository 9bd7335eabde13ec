#!/usr/bin/env bash
# Usage: record.sh OUTPUT.strata [SECONDS]
# Records the camera until Ctrl-C, or for so many seconds. CAMERA names the device, by default
# /dev/video0. Where there is none, it records a test pattern.

source "$(dirname "$0")/common.sh"
expect_arguments 1 2 "$@"
[[ ${2:-1} =~ ^[1-9][0-9]*$ ]] || fail "SECONDS must be a whole number above 0, not '$2'"
[[ ! -e $1 ]] || fail "'$1' exists already"
use_plugin
open_camera

# The file gets its name at once: a bare stream plays up to wherever a crash cuts it off.
exec 4>"$1"
# async=false: with a sink that prerolls, GStreamer deadlocks if it is stopped while the queue is
# full and the first frame has not come out.
STOP_AFTER=${2:-} launch --eos-on-shutdown "${video[@]}" ! videoconvert ! deinterlace ! queue \
    ! strataenc scalability-mode=L2T2 speed-preset=ultrafast key-int-max=60 \
    ! progressreport update-freq=1 ! filesink location=/dev/fd/4 async=false
