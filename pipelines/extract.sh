#!/usr/bin/env bash
# Usage: extract.sh FILE OUTPUT PROPERTY=VALUE...
# Cuts a smaller rendition out of a .strata or MP4 file, without decoding. An OUTPUT that ends in
# .mp4 keeps the sound, and any other is a bare stream. The properties go to strataselect:
#   extract.sh all.mp4 small.mp4 max-height=360 max-framerate=15/1

source "$(dirname "$0")/common.sh"
expect_arguments 3 99 "$@"
use_plugin
open_strata "$1"
open_output "$2"

mux=() audio=()
if [[ ${2,,} == *.mp4 ]]; then
    mux=(! "${LONG_QUEUE[@]}" ! mp4mux name=mux)
    if [[ $description == *"audio #"* ]]; then
        audio=(input. ! "${MP4_SOUND[@]}" ! "${LONG_QUEUE[@]}" ! mux.audio_0)
    fi
fi
launch filesrc location=/dev/fd/3 ! parsebin name=input \
    input. ! strataparse ! strataselect "${@:3}" "${mux[@]}" ! filesink location=/dev/fd/4 \
    "${audio[@]}"
keep_output
