# shellcheck shell=bash disable=SC2034,SC2154
# The scripts' output: a file in the container that its name says. Part of common.sh.

# choose_container NAME DEFAULT: sets $muxer, which is empty for a bare stream. DEFAULT is the
# extension to assume if NAME has none that stands for a format.
choose_container() {
    case ${1,,} in
        *.mp4 | *.m4v) muxer=mp4mux ;;
        *.mov | *.qt) muxer=qtmux ;;
        *.strata) muxer='' ;;
        *.mk[va] | *.webm | *.ts | *.m2t | *.m2ts | *.mts | *.avi | *.divx | *.f[l4]v | *.og[gmv] | \
            *.wmv | *.asf | *.mxf | *.mpg | *.mpeg | *.m[12]v | *.vob | *.3g[p2] | *.dv | *.rm | \
            *.rmvb | *.nut | *.ivf | *.obu | *.av1 | *.y4m | *.yuv | *.26[456] | *.h26[456] | \
            *.hevc | *.vvc | *.mjpeg | *.m3u8 | *.mpd | *.ismv | *.gif | *.png | *.apng | *.jpg | \
            *.jpeg | *.webp | *.avif | *.m4a | *.mp3 | *.aac | *.wav | *.flac | *.opus)
            fail "a .${1##*.} file cannot hold Strata: end the name in .mp4, .mov or .strata"
            ;;
        *) choose_container ".$2" ;;
    esac
}

# choose_h264_container NAME: the same for Strata over an H.264 base, which has no bare form.
choose_h264_container() {
    case ${1,,} in
        *.mkv) muxer=matroskamux ;;
        *.strata) muxer='' ;;
        *) muxer=$(choose_container "$1" mp4 2>/dev/null && echo "$muxer") || muxer='' ;;
    esac
    [[ -n $muxer ]] || fail "with an H.264 base, end the name in .mp4, .mov or .mkv"
    writes_h264=yes
}

# Opens a new file as /dev/fd/4. It takes its name in `keep_output`, so a failure destroys nothing.
open_output() {
    [[ ! $1 -ef /dev/fd/3 ]] || fail "'$1' is the input: choose another name for the output"
    [[ ! -e $1 || -f $1 ]] || fail "'$1' is not a plain file"
    output=$1 unfinished=$1.$$.part
    { exec 4>"$unfinished"; } 2>/dev/null || fail "cannot write the file '$1'"
    trap 'rm -f -- "$unfinished"' EXIT
}

keep_output() { mv -f -- "$unfinished" "$output"; }

# Opens a hidden folder inside a new or empty one as /dev/fd/4. `keep_output_folder` moves its
# content up, so a web server never shows a part of it.
open_output_folder() {
    [[ -n $1 && (! -e $1 || -d $1) ]] || fail "'$1' is not a folder"
    local content
    content=$(ls -A -- "$1" 2>/dev/null) || true
    [[ -z $content ]] || fail "the folder '$1' is not empty: it holds '${content%%$'\n'*}'"
    output=$1 unfinished=$1/.part new_folder=$1
    [[ ! -d $1 ]] || new_folder=''
    mkdir -p -- "$unfinished" 2>/dev/null || fail "cannot write to the folder '$1'"
    exec 4<"$unfinished"
    trap 'rm -rf -- "$unfinished"; rmdir -- "$new_folder" 2>/dev/null || true' EXIT
}

keep_output_folder() { mv -- "$unfinished"/*/ "$unfinished"/*.* "$output"; }

# Says which of the input's tracks the output won't have.
report_left_out() {
    local track
    for track in "${other_tracks[@]}"; do say "Leaving out $track."; done
    [[ -n $muxer || ${#sound_tracks[@]} == 0 ]] ||
        say "Leaving out the sound, as a bare stream holds only video. An .mp4 file keeps it."
}

# state_size WIDTH HEIGHT: sets $size_setter to elements, and a "!", that tell the muxer this size.
# It refuses sizes under 16, and a track that starts late announces the size that it had before
# selection. The decoder reads the true size from the stream.
state_size() {
    local type=video/x-mp4-part
    [[ $muxer == mp4mux ]] || type=video/x-qt-part
    size_setter=("$type" ! capssetter
        "caps=$type,width=$(($1 < 16 ? 16 : $1)),height=$(($2 < 16 ? 16 : $2))" !)
}

# plan_output encode|copy WIDTH HEIGHT: sets $to_output to the elements that write coded video of
# that size to /dev/fd/4, with every sound track of `input` if there is a muxer.
plan_output() {
    to_output=()
    if [[ -z $muxer ]]; then
        to_output=(filesink location=/dev/fd/4)
        return
    fi
    if [[ -z ${writes_h264:-} ]] && [[ $1 == copy || $2 -lt 16 || $3 -lt 16 ]]; then
        state_size "$2" "$3"
        to_output=("${size_setter[@]}")
    fi
    to_output+=("${LONG_QUEUE[@]}" ! mux.video_0 "$muxer" name=mux ! filesink location=/dev/fd/4)

    local track count=0
    for track in "${sound_tracks[@]}"; do
        # shellcheck disable=SC2086
        plan_sound "$1" $track
    done
}

# plan_sound encode|copy PAD CHANNELS LAYOUT MEDIA-TYPE: adds one of the input's sound tracks.
plan_sound() {
    local pad=$2 channels=$3 layout=$4 first rows
    local decoded=("input.$pad" ! queue ! decodebin) aac=(audioresample ! avenc_aac)
    local opus=(audioresample ! opusenc bitrate=$((64000 * channels)))
    if [[ $1 == copy && $5 =~ ^audio/(mpeg|x-opus|x-ac3|x-alac)$ ]]; then
        add_sound_track "input.$pad"
    elif [[ $channels -le 2 || ($layout == positioned && $channels -le 6) ]]; then
        add_sound_track "${decoded[@]}" ! audioconvert ! "${aac[@]}"
    elif [[ $layout == positioned && $channels -le 8 ]]; then
        # avenc_aac goes no further than 5.1, and takes no channels without positions.
        add_sound_track "${decoded[@]}" ! audioconvert \
            ! 'audio/x-raw,channels=8,channel-mask=(bitmask)0xc3f' ! "${opus[@]}"
    elif ((channels <= 8)); then
        add_sound_track "${decoded[@]}" ! audioconvert ! "${opus[@]}"
    else
        say "A sound track of $channels channels becomes stereo tracks, as one may have only 8."
        to_output+=("${decoded[@]}" ! tee "name=$pad")
        for ((first = 0; first < channels; first += 2)); do
            rows=$(matrix_row "$first" "$channels"),$(matrix_row $((first + 1)) "$channels")
            add_sound_track "$pad." ! queue ! audioconvert "mix-matrix=<$rows>" \
                ! audio/x-raw,channels=2 ! "${aac[@]}"
        done
    fi
}

add_sound_track() { to_output+=("$@" ! "${LONG_QUEUE[@]}" ! "mux.audio_$((count++))"); }

# matrix_row CHANNEL CHANNELS: the row of a mix-matrix that picks one channel.
matrix_row() {
    local row='' channel
    for ((channel = 0; channel < $2; channel++)); do row+=",(float)$((channel == $1))"; done
    echo "<${row#,}>"
}
