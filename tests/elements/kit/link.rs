//! A network in stream time, between a sender and a receiver that are driven by hand.

use std::collections::VecDeque;

use gst::{ClockTime, Sample};
use gst_video::UpstreamForceKeyUnitEvent;

use super::Rig;

/// All that a receiver is told beforehand.
pub const RTP_CAPS: &str =
    "application/x-rtp,media=video,clock-rate=90000,encoding-name=STRATA,payload=96";

const RTP_HEADER_BYTES: usize = 12;
const NACK: &str = "GstRTPRetransmissionRequest";

pub struct Link {
    /// Ends in `rtpstratapay`.
    pub sender: Rig,
    pub receiver: Rig,
    /// The share of packets that is lost at random.
    pub loss: f64,
    /// How many more steps a request takes than it would if it came at once.
    pub round_trip: usize,
    /// Without them the receiver is like one of release 1.0.
    pub carries_nacks: bool,
    random: fastrand::Rng,
    /// The requests of each step.
    feedback: VecDeque<Vec<gst::Event>>,
    /// Of all packets sent.
    pub packets: usize,
    pub payload_bytes: usize,
    pub key_frames: usize,
}

impl Link {
    pub fn new(sender: &str, receiver: &str, loss: f64) -> Self {
        Self {
            sender: Rig::new(sender),
            receiver: Rig::new(receiver),
            loss,
            round_trip: 0,
            carries_nacks: true,
            random: fastrand::Rng::with_seed(1),
            feedback: VecDeque::new(),
            packets: 0,
            payload_bytes: 0,
            key_frames: 0,
        }
    }

    /// Gives the sender one frame, and returns what then comes out of the receiver.
    #[track_caller]
    pub fn step(&mut self, frame: &Sample) -> Vec<Sample> {
        self.sender.try_push(frame).unwrap();
        for packet in self.sender.take() {
            self.packets += 1;
            self.payload_bytes += packet.buffer().unwrap().size() - RTP_HEADER_BYTES;
            self.key_frames += usize::from(super::is_key(&packet));
            if self.random.f64() >= self.loss {
                self.receiver.try_push(&as_received(&packet)).unwrap();
            }
        }
        self.receiver.drain();
        self.feedback
            .push_back(self.receiver.upstream_events().iter().filter_map(as_rtcp).collect());
        let due = self.feedback.len().saturating_sub(self.round_trip);
        let is_carried = |event: &gst::Event| self.carries_nacks || !event.has_name(NACK);
        for request in self.feedback.drain(..due).flatten().filter(is_carried) {
            self.sender.send(request);
        }
        self.receiver.take()
    }
}

/// A packet with the receiver's own caps and segment, which arrives as soon as it is sent.
pub fn as_received(packet: &Sample) -> Sample {
    let (sent, segment) = (packet.buffer().unwrap(), packet.segment().unwrap());
    let arrival = segment.downcast_ref::<ClockTime>().unwrap().to_running_time(sent.dts());
    let mut buffer = gst::Buffer::from_mut_slice(sent.map_readable().unwrap().to_vec());
    buffer.make_mut().set_pts(super::time(packet));
    buffer.make_mut().set_dts(arrival.unwrap_or_default());
    let (caps, segment) = (RTP_CAPS.parse().unwrap(), gst::FormattedSegment::<ClockTime>::new());
    Sample::builder().buffer(&buffer).caps(&caps).segment(&segment).build()
}

/// RTCP tells a NACK, a full intra request and a picture loss indication apart, and no more.
fn as_rtcp(event: &gst::Event) -> Option<gst::Event> {
    if event.has_name(NACK) {
        return Some(event.clone());
    }
    let all_headers = UpstreamForceKeyUnitEvent::parse(event).ok()?.all_headers;
    Some(
        UpstreamForceKeyUnitEvent::builder()
            .all_headers(all_headers)
            .other_field("ssrc", 1_u32)
            .build(),
    )
}
