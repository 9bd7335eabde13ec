#!/usr/bin/env bash
# Usage: list-layers.sh FILE
# Decodes every operating point of a Strata file, and prints what came out.

source "$(dirname "$0")/common.sh"
expect_arguments 1 1 "$@"
use_plugin
open_strata "$1"

row() { printf '%9s  %18s  %10s  %10s  %5s  %8s\n' "$@"; }

row max-layer max-temporal-layer size 'frames/s' depth kbit/s
for layer in "${layers[@]}"; do
    for ((temporal = 0; temporal < temporal_layers; temporal++)); do
        limits=(max-layer="$layer" max-temporal-layer="$temporal")
        # One branch decodes the operating point, and the other cuts it out to weigh it.
        report=$(launch --verbose "${coded[@]}" ! tee name=both \
            both. ! "$decoder" "${limits[@]}" ! fakesink name=pictures silent=false async=false \
            both. ! strataselect "${limits[@]}" ! fakesink name=units silent=false async=false)
        caps=$(grep -m1 'pictures.*caps = ' <<<"$report")
        depth=8
        [[ ! $(field format "$caps") =~ _(1[02]) ]] || depth=${BASH_REMATCH[1]}
        read -r rate kbits < <(
            awk -v seconds="$seconds" -v rate="$(field framerate "$caps")" '
                /chain .*\(pictures:sink\)/ { frames++ }
                /chain .*\(units:sink\)/ { sub(/.*units:sink\) \(/, ""); bytes += $1 }
                END {
                    if (!seconds) { print "- -"; exit }
                    split(rate, part, "/")
                    rate = part[1] ? part[1] / part[2] : frames / seconds
                    printf "%.4g %.0f\n", rate, bytes * 8 / 1000 / seconds
                }' <<<"$report"
        )
        row "$layer" "$temporal" "$(field width "$caps")x$(field height "$caps")" \
            "$rate" "$depth" "$kbits"
    done
done
