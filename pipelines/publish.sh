#!/usr/bin/env bash
# Usage: publish.sh FILE FOLDER
# Turns a Strata file into a folder for adaptive streaming from any web server, without
# decoding: manifest.mpd for DASH and master.m3u8 for HLS, with a rendition for each layer and the
# sound. FOLDER must be new or empty. Players switch at key frames, so encode with one every 2 s.
# From a file with an H.264 base, base.mpd and base.m3u8 have that base alone, for any player.

source "$(dirname "$0")/common.sh"
expect_arguments 2 2 "$@"
use_plugin
open_strata "$1"
open_output_folder "$2"
muxer=mp4mux
report_left_out

# write_track NAME PAD [PROPERTY...]: ends the branch from PAD in a fragmented file. Short fragments
# keep video and sound close together where they share a segment.
write_track() {
    to_output+=("${LONG_QUEUE[@]}" ! mp4mux streamable=true fragment-duration=1000 "${@:3}"
        ! filesink async=false "location=/dev/fd/4/$1.mp4")
    tracks+=("$1=${starts[$2]}")
}

# In place of output.sh's, as each track needs a muxer of its own.
add_sound_track() {
    to_output+=("$@" !)
    write_track "audio-$((count++))" "$pad"
}

to_output=("${coded[@]}" ! tee name=layers) tracks=() count=0
for layer in "${layers[@]}"; do
    selector=(strataselect "max-layer=$layer")
    to_output+=(layers. ! "${selector[@]}" !)
    if [[ -n $is_h264 ]]; then
        # Its caps and its track tell only the base's size, so decode a frame.
        find_size "${coded[@]}" ! "$decoder" "max-layer=$layer"
    else
        find_size "${coded[@]}" ! "${selector[@]}"
        state_size "$width" "$height"
        to_output+=("${size_setter[@]}")
    fi
    write_track "video-$layer" "$video_pad" trak-timescale=90000
    [[ -z $is_h264 ]] || tracks[-1]+=,${width}x$height
done
for track in "${sound_tracks[@]}"; do
    # With AC-3, mp4mux rewrites its header at the end, over the first fragment.
    if [[ $track == *audio/x-ac3 ]]; then action=encode; else action=copy; fi
    # shellcheck disable=SC2086
    plan_sound "$action" $track
done

launch "${to_output[@]}"
"$STRATA_ROOT/pipelines/package.py" /dev/fd/4 "${tracks[@]}" || fail "cannot write to '$2'"
keep_output_folder
