#!/usr/bin/env bash
# Starts the yardstick in its own virtual environment, which brings the peer codecs with it.
set -euo pipefail
here=$(dirname "$(readlink -f "$0")")
venv=${XDG_CACHE_HOME:-$HOME/.cache}/strata-yardstick/venv
if ! cmp -s "$here/requirements.txt" "$venv/requirements.txt"; then
    echo "Installing the peers and the plotting library in $venv" >&2
    python3 -m venv "$venv"
    "$venv/bin/pip" install --quiet --disable-pip-version-check -r "$here/requirements.txt"
    cp "$here/requirements.txt" "$venv/"
fi
PYTHONPATH=$here/.. exec "$venv/bin/python" -B "$here/main.py" "$@"
