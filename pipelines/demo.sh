#!/usr/bin/env bash
# Usage: demo.sh [VIDEO]
# Encodes a video once, as three sizes at three frame rates, and decodes each of the nine.
# With no VIDEO it uses a test pattern. The results go to strata-demo/ in the current folder.

source "$(dirname "$0")/common.sh"
expect_arguments 0 1 "$@"
[[ $# == 0 || -f $1 ]] || fail "cannot read the file '$1'"
use_plugin

if (($#)); then
    open_input "$1"
else
    video=(videotestsrc pattern=smpte100 horizontal-speed=2 num-buffers=120
        ! 'video/x-raw,format=I420,width=640,height=360,framerate=30/1'
        ! timeoverlay font-desc='Sans 40' halignment=center valignment=center)
fi

mkdir -p strata-demo
stream=strata-demo/all.strata picture=strata-demo/layers.png

say "Encoding to $stream"
open_output "$stream"
launch "${video[@]}" ! "${FRAME_QUEUE[@]}" \
    ! strataenc layers=1/4:8bit,1/2:8bit,1 temporal-layers=3 speed-preset=fast max-latency=3000 \
    ! "${PROGRESS[@]}" ! filesink location=/dev/fd/4
keep_output

say "Decoding each operating point, chosen by two properties of stratadec:"
"$(dirname "$0")/list-layers.sh" "$stream"

# Each layer's still is taken a little way in, as many videos begin with black.
open_strata "$stream"
instant=$(awk '{ printf "%.0f", ($1 < 6 ? $1 / 2 : 3) * 1e9 }' <<<"$seconds")
stills=$(mktemp -d strata-demo/stills.XXXXXX)
trap 'rm -rf "$stills"' EXIT
branches=() places=() left=0
for layer in "${layers[@]}"; do
    still=$stills/$layer.png
    caps=$(launch --verbose "${coded[@]}" ! stratadec max-layer="$layer" \
        ! videoconvert ! video/x-raw,format=RGBA ! videoflip video-direction=auto \
        ! videoscale ! video/x-raw,pixel-aspect-ratio=1/1 \
        ! compositor start-time-selection=set start-time="$instant" \
        ! pngenc snapshot=true ! filesink location="$still" | grep 'caps = image/png' | tail -n1)
    branches+=(filesrc location="$still" ! pngdec ! videoconvert
        ! textoverlay text="max-layer=$layer" font-desc='Sans 11' auto-resize=false
        halignment=left valignment=top xpad=4 ypad=2 shaded-background=true ! "row.sink_$layer")
    places+=("sink_$layer::xpos=$left")
    left=$((left + $(field width "$caps") + 8))
done
launch compositor name=row background=black "${places[@]}" ! videoconvert \
    ! video/x-raw,format=RGB ! pngenc snapshot=true ! filesink location="$picture" "${branches[@]}"

say "The layers side by side: $picture"
say "To watch one: $(dirname "$0")/play.sh $stream max-layer=1"
