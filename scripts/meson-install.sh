#!/usr/bin/env bash
# Meson's install step: meson-install.sh PLUGIN PLUGIN_FOLDER DATA_FOLDER SYSTEM_PLUGIN_FOLDER
# It is a script because the place depends on who installs, which `meson setup` can't know.
set -euo pipefail
plugin=$1 plugin_folder=$2 data_folder=$3 system_folder=$4
data=$(dirname "$0")/../data
target=encoding-profiles/storage-editing/strata-mp4.gep presets=presets/GstStrataEnc.prs

if [[ -n ${DESTDIR:-} ]]; then
    plugin_folder=$DESTDIR$plugin_folder data_folder=$DESTDIR$data_folder
elif [[ $plugin_folder == "$system_folder" && ! -w $plugin_folder ]]; then
    data_folder=${XDG_DATA_HOME:-$HOME/.local/share}/gstreamer-1.0
    plugin_folder=$data_folder/plugins
fi

# GStreamer saves a user's own presets in the same file, so those of other names must stay.
own=''
if [[ -f $data_folder/$presets ]]; then
    own=$(awk 'NR == FNR { ours[$0]; next } /^\[/ { keep = !($0 in ours) } keep' \
        "$data/$presets" "$data_folder/$presets")
fi

install -D -m 644 -t "$plugin_folder" "$plugin"
install -D -m 644 "$data/$target" "$data_folder/$target"
install -D -m 644 "$data/$presets" "$data_folder/$presets"
[[ -z $own ]] || printf '\n%s\n' "$own" >>"$data_folder/$presets"
