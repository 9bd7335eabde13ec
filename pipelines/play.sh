#!/usr/bin/env bash
# Usage: play.sh FILE [PROPERTY=VALUE...]
# Plays one layer of a Strata file, with its sound. The properties go to stratadec or stratah264dec:
#   play.sh all.strata max-height=360 max-framerate=15/1

source "$(dirname "$0")/common.sh"
expect_arguments 1 99 "$@"
use_plugin
open_strata "$1"

audio=()
if ((${#sound_tracks[@]})); then
    audio=("input.${sound_tracks[0]%% *}" ! "${LONG_QUEUE[@]}" ! decodebin
        ! audioconvert ! audioresample ! autoaudiosink)
fi
launch "${coded[@]}" ! "${LONG_QUEUE[@]}" ! "$decoder" "${@:2}" \
    ! videoconvert ! videoflip video-direction=auto ! videoconvert ! videoscale ! autovideosink \
    "${audio[@]}"
