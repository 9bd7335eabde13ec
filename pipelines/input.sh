# shellcheck shell=bash disable=SC2034
# The scripts' input: a file or a camera. Part of common.sh.

READ_INPUT=(filesrc location=/dev/fd/3 ! parsebin name=input)

# to_progressive [FORMAT]: sets $progressive to the elements that deinterlace raw video, in the
# nearest format that strataenc takes.
to_progressive() {
    local formats=I420,Y42B,Y444,GRAY8,I420_10LE,I422_10LE,Y444_10LE,P010_10LE
    formats+=,I420_12LE,I422_12LE,Y444_12LE
    # Left to itself, videoconvert takes fewer bits for these.
    case ${1:-} in
        GRAY10*) formats=I420_10LE ;;
        GRAY16* | P01[26]*) formats=I420_12LE ;;
        v216 | Y21[26]*) formats=I422_12LE ;;
        *64 | *64_[LB]E | *_16[LB]E | Y41[26]*) formats=Y444_12LE ;;
    esac
    # Dither would change deep samples that only need repacking.
    progressive=(videoconvert dither=none ! "video/x-raw,format={$formats}" ! deinterlace
        ! videoconvert dither=none)
}

# open_input FILE [MEDIA-TYPE]: opens a video as /dev/fd/3, and sets these from tracks.py.
#   $coded            The elements that give the video track
#   $video            Those that give it decoded, as by `to_progressive`
#   $width, $height, $seconds, $coded_caps, $video_pad
#   $starts           When each track begins, in seconds, by its PAD
#   $sound_tracks     Each is "PAD CHANNELS LAYOUT MEDIA-TYPE", where PAD belongs to `input`
#   $other_tracks     Each is a description
#   $is_h264          Not empty if the video is Strata over an H.264 base, which has $layers
open_input() {
    [[ -f $1 && -r $1 ]] || fail "cannot read the file '$1'"
    exec 3<"$1"
    local tracks kind rest format
    video_pad='' is_h264=''
    declare -gA starts
    tracks=$("$STRATA_ROOT/pipelines/tracks.py" /dev/fd/3 "${@:2}") ||
        fail "GStreamer crashed on '$1'"
    sound_tracks=() other_tracks=()
    while read -r kind rest; do
        case $kind in
            video) read -r video_pad width height format coded_caps <<<"$rest" ;;
            layers) read -ra layers <<<"$rest" && is_h264=yes ;;
            seconds) seconds=$rest ;;
            start) starts[${rest% *}]=${rest#* } ;;
            sound) sound_tracks+=("$rest") ;;
            other) other_tracks+=("$rest") ;;
        esac
    done <<<"$tracks"
    [[ -n $video_pad ]] ||
        fail "found no video that GStreamer can decode in '$1'${other_tracks:+: ${other_tracks[0]}}"
    ((width <= 8192 && height <= 8192)) ||
        fail "'$1' is ${width}x$height, and Strata takes no more than 8192x8192"
    coded=("${READ_INPUT[@]}" "input.$video_pad")
    # decodebin would choose a decoder that gives only the base.
    [[ -z $is_h264 ]] ||
        export GST_PLUGIN_FEATURE_RANK=${GST_PLUGIN_FEATURE_RANK:+$GST_PLUGIN_FEATURE_RANK,}stratah264dec:MAX
    to_progressive "$format"
    video=("${coded[@]}" ! queue ! decodebin ! "${progressive[@]}")
}

# Like `open_input`, for a file that must hold Strata. Sets $decoder, $temporal_layers, and $layers
# to the indices of the layers that it holds.
open_strata() {
    open_input "$1" video/x-strata
    if [[ -n $is_h264 ]]; then
        decoder=stratah264dec temporal_layers=1
        # Matroska has no DTS, which a muxer needs for B-frames.
        coded+=(! h264parse ! h264timestamper)
        return
    fi
    [[ $coded_caps != video/x-h264* ]] ||
        fail "'$1' holds no Strata video, only plain H.264: encode it with encode.sh first"
    [[ $coded_caps == video/x-strata* ]] || fail "'$1' holds no Strata video"
    decoder=stratadec
    mapfile -t layers < <(field layers "$coded_caps" | tr , '\n' | awk '$0 != "-" { print NR - 1 }')
    temporal_layers=$(field temporal-layers "$coded_caps")
    coded+=(! strataparse)
}

# find_size ELEMENT...: sets $width and $height to those of the first frame that the elements give.
find_size() {
    local caps
    caps=$(launch --verbose "$@" ! fakesink name=first num-buffers=1 silent=false |
        sed -n '1,/first.*last-message = chain/{/first.*caps = video/p}' | tail -n1)
    width=$(field width "$caps") height=$(field height "$caps")
}

# Sets $video to the elements that capture the device CAMERA, or else make a test pattern.
open_camera() {
    local camera=${CAMERA:-/dev/video0}
    if [[ -c $camera ]]; then
        video=(v4l2src device="$camera" ! decodebin)
    else
        say "There is no camera at $camera: using a test pattern."
        video=(videotestsrc is-live=true pattern=ball
            ! 'video/x-raw,format=I420,width=640,height=360,framerate=30/1')
    fi
    to_progressive
    video+=(! "${progressive[@]}")
}
