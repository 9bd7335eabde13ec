# shellcheck shell=bash
# What the scripts in this folder share. Source it.
#
# They give files to GStreamer as /dev/fd/3 and /dev/fd/4, because gst-launch-1.0 would read
# quotes, backslashes and "!" in a file's name as part of the pipeline.

set -euo pipefail
source "$(dirname "${BASH_SOURCE[0]}")/../scripts/setup.sh"

# A queue that outlasts an encoder with max-latency=3000.
# shellcheck disable=SC2034
LONG_QUEUE=(queue max-size-time=10000000000 max-size-buffers=0 max-size-bytes=0)

# The coded sound that an MP4 file may hold. Naming it links a demuxer's right pad to a queue.
# shellcheck disable=SC2034
MP4_SOUND=(capsfilter 'caps=audio/mpeg;audio/x-opus;audio/x-ac3;audio/x-alac')

# expect_arguments FEWEST MOST "$@"
expect_arguments() {
    [[ ${3:-} != -h && ${3:-} != --help ]] || usage 0
    (($# - 2 >= $1 && $# - 2 <= $2)) || usage 2
}

# Opens a video as /dev/fd/3, and leaves what gst-discoverer-1.0 says of it in $description.
open_input() {
    [[ -f $1 && -r $1 ]] || fail "cannot read the file '$1'"
    exec 3<"$1"
    description=$(discover /dev/fd/3)
    [[ $description == *"video #"* ]] ||
        fail "found no video that GStreamer can decode in '$1':"$'\n'"$(sed 1,2d <<<"$description")"
}

# Sets $video to the elements that capture the device CAMERA, or else make a test pattern.
# shellcheck disable=SC2034
open_camera() {
    local camera=${CAMERA:-/dev/video0}
    if [[ -c $camera ]]; then
        video=(v4l2src device="$camera" ! decodebin)
    else
        say "There is no camera at $camera: using a test pattern."
        video=(videotestsrc is-live=true pattern=ball
            ! 'video/x-raw,width=640,height=360,framerate=30/1')
    fi
}

# Reads the arguments [HOST][:PORT] [PROPERTY=VALUE...] into $host, $port and $properties. $listen
# is the address to listen on, which is open to other machines only if HOST is one.
# shellcheck disable=SC2034
read_peer() {
    local peer=''
    if [[ $# -gt 0 && $1 != *=* ]]; then
        peer=$1
        shift
    fi
    [[ $peer =~ ^([[:alnum:]][[:alnum:]._-]*)?(:([1-9][0-9]{0,4}))?$ ]] ||
        fail "'$peer' is not HOST, HOST:PORT or :PORT"
    host=${BASH_REMATCH[1]:-127.0.0.1} port=${BASH_REMATCH[3]:-5004} properties=("$@")
    ((port <= 65532)) || fail "PORT must be 65532 or less, as the next three are used as well"
    [[ $host != localhost ]] || host=127.0.0.1
    if [[ $host == 127.* ]]; then listen=127.0.0.1; else listen=0.0.0.0; fi
}

discover() { LC_ALL=C gst-discoverer-1.0 --timeout 60 "$@" 2>&1; }

# Opens a new file as /dev/fd/4. It takes its name in `keep_output`, so a failure destroys nothing.
open_output() {
    [[ ! $1 -ef /dev/fd/3 ]] || fail "'$1' is the input: choose another name for the output"
    [[ ! -e $1 || -f $1 ]] || fail "'$1' is not a plain file"
    output=$1 unfinished=$1.$$.part
    { exec 4>"$unfinished"; } 2>/dev/null || fail "cannot write the file '$1'"
    trap 'rm -f -- "$unfinished"' EXIT
}

keep_output() { mv -f -- "$unfinished" "$output"; }

# gst-launch-1.0, with the reports of `progressreport` drawn as a bar. With STOP_AFTER set, it is
# interrupted after playing for so many seconds.
launch() {
    local line pid reports filled bar='##############################' ending='' timer=''
    exec {reports}< <(LC_ALL=C.UTF-8 exec gst-launch-1.0 --no-fault --no-position "$@" 2>&1)
    pid=$!
    trap 'kill -INT "$pid" 2>/dev/null' INT TERM
    while IFS= read -r -u "$reports" line || (($? > 128)); do
        if [[ $line =~ ^progressreport.*\(\ *([0-9]+)\.[0-9]\ %\) ]]; then
            filled=${bar:0:BASH_REMATCH[1] * ${#bar} / 100}
            printf '\r[%-30s] %3d%%' "$filled" "${BASH_REMATCH[1]}" >&2
            ending=$'\n'
        elif [[ $line =~ ^progressreport.*:\ (.*) ]]; then
            printf '\r%s' "${BASH_REMATCH[1]}" >&2
            ending=$'\n'
        elif [[ $line == *"doesn't want to preroll"* ]]; then
            # GStreamer 1.22.0 often hangs after this.
            kill -KILL "$pid" 2>/dev/null || true
        elif [[ $line =~ ^(ERROR|WARNING):\ (from\ element\ [^\ ]*:\ )?(.*) ]]; then
            say "$ending${BASH_REMATCH[1]}: ${BASH_REMATCH[3]}"
            ending=''
        elif [[ $line == Interrupt:* && $1 != --eos-on-shutdown ]]; then
            say "${ending}Interrupted."
            exit 130
        elif [[ $line == "New clock:"* && -n ${STOP_AFTER:-} && -z $timer ]]; then
            { sleep "$STOP_AFTER" && kill -INT "$pid"; } &>/dev/null &
            timer=$!
        elif [[ $line == /GstPipeline:* ]]; then
            printf '%s\n' "$line"
        fi
    done
    trap - INT TERM
    [[ -z $timer ]] || kill "$timer" 2>/dev/null || true
    exec {reports}<&-
    printf '%s' "$ending" >&2
    wait "$pid" 2>/dev/null || fail "the pipeline failed"
}

# Reads the Strata video in /dev/fd/3, be it a bare stream or an MP4 file.
# shellcheck disable=SC2034
READ_STRATA=(filesrc location=/dev/fd/3 ! parsebin ! strataparse)

# Like `open_input`, for a file that must hold Strata. Sets $temporal_layers, and $layers to the
# indices of the layers that it holds.
# shellcheck disable=SC2034
open_strata() {
    open_input "$1"
    local caps
    caps=$(discover --verbose /dev/fd/3 | sed -n '/video #.*\(x-strata\|STRA\).*layers=/p')
    [[ -n $caps ]] || fail "'$1' holds no Strata video"
    mapfile -t layers < <(field layers "$caps" | tr , '\n' | awk '$0 != "-" { print NR - 1 }')
    temporal_layers=$(field temporal-layers "$caps")
}

# field NAME CAPS: the value of one field.
field() { sed -E "s/.* $1=\([a-z]+\)(\"([^\"]*)\"|([^,]*)).*/\2\3/; s/\\\\//g" <<<"$2"; }

# The length of the opened input, in seconds.
input_seconds() {
    awk -F: '/Duration:/ { print $2 * 3600 + $3 * 60 + $4; exit }' <<<"$description"
}
