#!/usr/bin/env bash
# Usage: send.sh [HOST][:PORT] [PROPERTY=VALUE...]
# Sends the camera over RTP to receive.sh on HOST, by default at 127.0.0.1:5004, until Ctrl-C.
# RTCP goes to PORT+1 and comes back to PORT+2, and all is sent from PORT+3. CAMERA names the
# device; where there is none, it sends a test pattern. VIDEO names a file to send instead. The
# properties go to strataenc:
#   VIDEO=in.mp4 send.sh 192.0.2.7 bitrate=2000 scalability-mode=L3T3

source "$(dirname "$0")/common.sh"
expect_arguments 0 99 "$@"
read_peer "$@"
use_plugin

if [[ -n ${VIDEO:-} ]]; then
    open_input "$VIDEO"
else
    open_camera
fi

say "Sending to $host:$port."
# With the same SSRC and source port, a receiver goes on when the sender is started again.
from=(bind-address="$listen" bind-port=$((port + 3)))
launch --most-repeats=25 rtpbin name=session rtp-profile=avpf \
    "${video[@]}" ! queue max-size-buffers=2 \
    ! strataenc scalability-mode=L2T3 speed-preset=ultrafast tune=zerolatency "${properties[@]}" \
    ! video/x-strata,chroma-format=4:2:0 ! rtpstratapay mtu=1200 ssrc=1 \
    ! rtprtxqueue max-size-packets=0 max-size-time=1000 ! session.send_rtp_sink_0 \
    session.send_rtp_src_0 ! udpsink host="$host" port="$port" "${from[@]}" \
    session.send_rtcp_src_0 ! udpsink host="$host" port=$((port + 1)) "${from[@]}" \
    sync=false async=false \
    udpsrc address="$listen" port=$((port + 2)) reuse=false ! session.recv_rtcp_sink_0
