#!/usr/bin/env bash
# Usage: encode.sh VIDEO OUTPUT.mp4 [PROPERTY=VALUE...]
# Encodes a video to MP4, with its first audio track as AAC. The properties go to strataenc:
#   encode.sh in.mkv out.mp4 layers=360p,1 quantizer=24

source "$(dirname "$0")/common.sh"
expect_arguments 2 99 "$@"
use_plugin
open_input "$1"
open_output "$2"

audio=()
if [[ $description == *"audio #"* ]]; then
    audio=(input. ! "${LONG_QUEUE[@]}" ! audioconvert ! audioresample ! avenc_aac ! mux.)
fi
launch filesrc location=/dev/fd/3 ! decodebin name=input \
    input. ! videoconvert ! deinterlace ! videoconvert ! "${LONG_QUEUE[@]}" max-size-buffers=4 \
    ! strataenc layers=1/4,1/2,1 temporal-layers=3 max-latency=3000 "${@:3}" \
    ! progressreport update-freq=1 ! "${LONG_QUEUE[@]}" \
    ! mp4mux name=mux ! filesink location=/dev/fd/4 "${audio[@]}"
keep_output
