# shellcheck shell=bash
# What every script needs before it can run: system packages, Rust and the plugin. Source it.

STRATA_ROOT=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

say() { printf '%s\n' "$*" >&2; }

fail() {
    say "${0##*/}: $*"
    exit 1
}

# Prints the calling script's opening comment, and exits with the given status.
usage() {
    sed -n '2,/^$/s/^# \?//p' "$0" >&2
    exit "$1"
}

# One of the package's own fields in Cargo.toml.
manifest() { sed -n "s/^$1 = \"\(.*\)\"/\1/p" "$STRATA_ROOT/Cargo.toml"; }

# Puts a new enough Rust first on PATH. An old one may hide a newer one, so look in several places.
find_rust() {
    local wanted folder found
    wanted=$(manifest rust-version)
    for folder in "$(dirname "$(command -v cargo)")" "${CARGO_HOME:-${HOME:-}/.cargo}/bin" /usr/bin; do
        [[ $folder == /* && -x $folder/cargo ]] || continue
        found=$("$folder/rustc" --version 2>/dev/null | cut -d' ' -f2) || continue
        if [[ -n $found ]] && printf '%s\n' "$wanted" "$found" | sort -C -V; then
            [[ $(command -v cargo) == "$folder/cargo" ]] || PATH=$folder:$PATH
            return 0
        fi
    done
    return 1
}

has_command() { command -v "$1" >/dev/null; }
has_element() { gst-inspect-1.0 --exists "$1" 2>/dev/null; }
has_library() { pkg-config --atleast-version=1.22 "$1" 2>/dev/null; }
has_python() { /usr/bin/python3 -c "$1" 2>/dev/null; }
has_typelib() { has_python "import gi; gi.require_version('$1', '1.0')"; }

# Whether the machine has what a Debian package provides, however it got there.
provided() {
    case $1 in
        rustc-web | cargo-web) find_rust ;;
        rustfmt-web) find_rust && cargo fmt --version &>/dev/null ;;
        rust-web-clippy) find_rust && cargo clippy --version &>/dev/null ;;
        build-essential) has_command cc ;;
        ca-certificates) [[ -e /etc/ssl/certs/ca-certificates.crt ]] || ! has_command apt-get ;;
        libgstreamer1.0-dev) has_library gstreamer-1.0 ;;
        libgstreamer-plugins-base1.0-dev) has_library gstreamer-video-1.0 ;;
        gstreamer1.0-tools) has_command gst-launch-1.0 ;;
        gstreamer1.0-plugins-base-apps) has_command gst-discoverer-1.0 ;;
        gstreamer1.0-plugins-bad-apps) has_command gst-transcoder-1.0 ;;
        ges1.0-tools) has_command ges-launch-1.0 ;;
        gstreamer1.0-plugins-base) has_element compositor ;;
        gstreamer1.0-plugins-good) has_element mp4mux ;;
        gstreamer1.0-plugins-bad) has_element h264parse ;;
        gstreamer1.0-plugins-ugly) has_element asfdemux ;;
        gstreamer1.0-libav) has_element avenc_aac ;;
        # It has libnice's version, which is below the one that is asked for by default.
        gstreamer1.0-nice) gst-inspect-1.0 --exists --atleast-version=0.1 nicesrc 2>/dev/null ;;
        gstreamer1.0-x) has_element textoverlay ;;
        python3-gi) has_python 'import gi' ;;
        python3-venv) has_python 'import ensurepip' ;;
        gir1.2-gst-plugins-base-1.0) has_typelib GstVideo ;;
        gir1.2-gst-rtsp-server-1.0) has_typelib GstRtspServer ;;
        parallel) [[ $(parallel --version 2>/dev/null) == GNU* ]] ;;
        dpkg-dev) has_command dpkg-shlibdeps ;;
        binutils) has_command strip ;;
        ffmpeg) has_command ffmpeg && has_command ffprobe ;;
        xvfb) has_command Xvfb ;;
        *) has_command "$1" ;;
    esac
}

missing_among() {
    local package
    for package; do provided "$package" || echo "$package"; done
}

# Installs those of the given Debian packages that are missing. Without apt it names them and fails.
require() {
    local missing as_root=()
    mapfile -t missing < <(missing_among "$@")
    ((${#missing[@]})) || return 0

    has_command apt-get ||
        fail "please install your system's equivalents of these Debian packages: ${missing[*]}"
    if ((EUID != 0)); then
        has_command sudo || fail "please run this as root: apt-get install ${missing[*]}"
        as_root=(sudo)
    fi
    say "Installing missing packages with apt: ${missing[*]}"
    if [[ ${missing[*]} == *rustc-web* && -x /usr/bin/rustc ]]; then
        say "rustc-web and cargo-web replace Debian's rustc and cargo, which are too old."
    fi
    "${as_root[@]}" apt-get update -qq >&2 || say "Going on with the package lists as they are."
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -y -qq --no-install-recommends "${missing[@]}" >&2 ||
        fail "apt could not install: ${missing[*]} (Rust is also at https://rustup.rs)"

    mapfile -t missing < <(missing_among "$@")
    ((${#missing[@]} == 0)) ||
        fail "too old, even after installing: ${missing[*]} (Strata needs GStreamer 1.22)"
}

# Installs all that builds the plugin and runs pipelines, and any further packages given.
# shellcheck disable=SC2120
set_up() {
    require build-essential ca-certificates pkg-config meson rustc-web cargo-web \
        libgstreamer{,-plugins-base}1.0-dev python3-gi gir1.2-gst-plugins-base-1.0 \
        gstreamer1.0-{tools,libav,x} gstreamer1.0-plugins-{base,base-apps,good,bad,ugly} "$@"
    find_rust
}

# Makes GStreamer find the plugin in STRATA_PLUGIN_DIR, or else one built from this clone.
use_plugin() {
    if [[ -z ${STRATA_PLUGIN_DIR:-} ]]; then
        set_up
        local target=${CARGO_TARGET_DIR:-$STRATA_ROOT/target} quiet=(--quiet)
        # A folder of its own, or GStreamer would try to load every library that Cargo builds.
        export STRATA_PLUGIN_DIR=$target/plugin
        if [[ ! -e $STRATA_PLUGIN_DIR/libgststrata.so ]]; then
            say "Building the plugin. The first time, this takes a few minutes."
            quiet=()
        fi
        cargo build "${quiet[@]}" --release --locked --lib \
            --manifest-path "$STRATA_ROOT/Cargo.toml" --target-dir "$target"
        mkdir -p "$STRATA_PLUGIN_DIR"
        ln -sf ../release/libgststrata.so "$STRATA_PLUGIN_DIR"
    else
        require python3-gi gir1.2-gst-plugins-base-1.0
    fi
    export GST_PLUGIN_PATH=$STRATA_PLUGIN_DIR${GST_PLUGIN_PATH:+:$GST_PLUGIN_PATH}
}
