# shellcheck shell=bash disable=SC2034
# What the scripts in this folder share. Source it.
#
# They give files to GStreamer as /dev/fd/3 and /dev/fd/4, because it would read quotes,
# backslashes and "!" in a file's name as part of the pipeline.

set -euo pipefail
source "$(dirname "${BASH_SOURCE[0]}")/../scripts/setup.sh"
source "$(dirname "${BASH_SOURCE[0]}")/input.sh"
source "$(dirname "${BASH_SOURCE[0]}")/output.sh"

# For coded data. It outlasts an encoder's latency, and a track that begins late or ends early.
LONG_QUEUE=(queue max-size-time=0 max-size-buffers=0 max-size-bytes=200000000)

# For raw video, so that it is decoded while the encoder works.
FRAME_QUEUE=(queue max-size-time=0 max-size-buffers=4 max-size-bytes=0)

PROGRESS=(progressreport update-freq=1 silent=true)

# expect_arguments FEWEST MOST "$@"
expect_arguments() {
    [[ ${3:-} != -h && ${3:-} != --help ]] || usage 0
    (($# - 2 >= $1 && $# - 2 <= $2)) || usage 2
}

# Reads the arguments [HOST][:PORT] [PROPERTY=VALUE...] into $host, $port and $properties. $listen
# is the address to listen on, which is open to other machines only if HOST is one.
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

# Runs a pipeline. It runs in the background, as only then can a signal be passed on to it.
launch() {
    local pid status=0
    "$STRATA_ROOT/pipelines/launch.py" "$@" &
    pid=$!
    trap 'kill -TERM "$pid" 2>/dev/null' INT TERM
    until wait "$pid"; do
        status=$?
        kill -0 "$pid" 2>/dev/null || break
        status=0
    done
    trap - INT TERM
    ((status != 130)) || exit 130
    ((status == 0)) || fail "the pipeline failed"
}

# field NAME CAPS: the value of one field.
field() { sed -E "s/.* $1=\([a-z]+\)(\"([^\"]*)\"|([^,]*)).*/\2\3/; s/\\\\//g" <<<"$2"; }
