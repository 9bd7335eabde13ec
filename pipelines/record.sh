#!/usr/bin/env bash
# Usage: record.sh OUTPUT.strata [SECONDS]
# Records the camera until Ctrl-C, or for so many seconds. CAMERA names the device, by default
# /dev/video0. Where there is none, it records a test pattern.

source "$(dirname "$0")/common.sh"
expect_arguments 1 2 "$@"
[[ ${2:-1} =~ ^[1-9][0-9]*$ ]] || fail "SECONDS must be a whole number above 0, not '$2'"
[[ ! -e $1 ]] || fail "'$1' exists already"
use_plugin

camera=${CAMERA:-/dev/video0}
if [[ -c $camera ]]; then
    video=(v4l2src device="$camera" ! decodebin)
else
    say "There is no camera at $camera: recording a test pattern."
    video=(videotestsrc is-live=true pattern=ball ! 'video/x-raw,width=640,height=360,framerate=30/1')
fi

# The file gets its name at once: a bare stream plays up to wherever a crash cuts it off.
exec 4>"$1"
STOP_AFTER=${2:-} launch --eos-on-shutdown "${video[@]}" ! videoconvert ! deinterlace ! queue \
    ! strataenc scalability-mode=L2T2 speed-preset=ultrafast key-int-max=60 \
    ! progressreport update-freq=1 ! filesink location=/dev/fd/4
