#!/usr/bin/env bash
# Usage: receive.sh [HOST][:PORT] [PROPERTY=VALUE...]
# Shows what send.sh on HOST sends to PORT, by default from 127.0.0.1 to 5004, until Ctrl-C. It
# asks for lost packets again, and waits LATENCY milliseconds for them (200 by default). Either
# script may start first. The properties go to stratadec:
#   receive.sh 192.0.2.6 max-height=360

source "$(dirname "$0")/common.sh"
expect_arguments 0 99 "$@"
read_peer "$@"
[[ ${LATENCY:=200} =~ ^[0-9]{1,6}$ ]] || fail "LATENCY must be in milliseconds, not '$LATENCY'"
use_plugin

# Without the last two fields, rtpbin passes on no request for a key frame.
caps=application/x-rtp,media=video,clock-rate=90000,encoding-name=STRATA,payload=96
caps+=,rtcp-fb-nack-pli=true,rtcp-fb-ccm-fir=true
# A relay numbers its packets in this extension, and finds the bandwidth from the feedback on them.
caps+=,extmap-1=http://www.ietf.org/id/draft-holmer-rmcat-transport-wide-cc-extensions-01

say "Listening on port $port."
# RTCP may take 20 kB/s, as its usual share would hold requests back for too long.
launch --feedback-interval=30 \
    rtpbin name=session rtp-profile=avpf do-retransmission=true latency="$LATENCY" \
    rtpsession0::rtcp-fraction=20000 \
    udpsrc address="$listen" port="$port" reuse=false caps="$caps" \
    ! session.recv_rtp_sink_0 \
    udpsrc address="$listen" port=$((port + 1)) reuse=false ! session.recv_rtcp_sink_0 \
    session.send_rtcp_src_0 ! udpsink host="$host" port=$((port + 2)) bind-address="$listen" \
    sync=false async=false \
    session. ! rtpstratadepay ! stratadec output-size=full "${properties[@]}" \
    ! videoconvert ! videoflip video-direction=auto ! videoconvert ! videoscale ! queue ! autovideosink
