#!/usr/bin/env bash
# Meson's install step: meson-install.sh PLUGIN FOLDER SYSTEM_FOLDER
# It is a script because the place depends on who installs, which `meson setup` can't know.
set -euo pipefail
plugin=$1 folder=$2 system_folder=$3

if [[ -n ${DESTDIR:-} ]]; then
    folder=$DESTDIR$folder
elif [[ $folder == "$system_folder" && ! -w $folder ]]; then
    folder=${XDG_DATA_HOME:-$HOME/.local/share}/gstreamer-1.0/plugins
fi
install -D -m 644 -t "$folder" "$plugin"
