//! A sender's record of its latest packets: what a NACK has broken, and how much parity is due.

use std::collections::VecDeque;
use std::num::NonZeroU32;

use super::descriptor::Descriptor;
use super::erasure::MOST_PARITY;
use crate::codec::stream::{FrameHeader, PictureId};

/// In packets. At 20 Mbit/s they last 2 s.
const REMEMBERED: usize = 4096;
/// The rate of loss is that among so many packets...
const LOSS_WINDOW: usize = 1000;
/// ...and at least so many, so that a call's first loss does not count for too much.
const LEAST_LOSS_WINDOW: usize = 150;
/// In packets. The cost of parity is measured over them.
const COST_WINDOW: usize = 250;
/// A frame gets parity until it is no more likely than this to break. Less would cost more bits
/// than the repairs that it saves.
const TOLERATED_RISK: f64 = 0.035;
/// The same for a key frame, whose loss takes another key frame to mend.
const KEY_FRAME_RISK: f64 = 0.005;
/// A call's first key frame is protected against this, as nothing is known of the link yet.
const ASSUMED_LOSS: f64 = 0.03;

#[derive(Clone, Copy)]
struct SentPacket {
    /// It rises with each frame.
    frame: u64,
    /// None for parity.
    picture: Option<PictureId>,
    bytes: usize,
    is_lost: bool,
}

#[derive(Default)]
pub struct SentPackets {
    packets: VecDeque<SentPacket>,
    /// Those of the frame that is on its way to getting sequence numbers.
    unnumbered: Vec<SentPacket>,
    last_number: u16,
    /// The bytes of video that have not yet paid for parity. A frame pays in advance, so it can be
    /// negative until the frame is added.
    unprotected: i64,
}

impl SentPackets {
    /// Takes all payloads of the next frame.
    pub fn add_frame(&mut self, header: &FrameHeader, payloads: &[Vec<u8>]) {
        let frame = self.packets.back().map_or(0, |last| last.frame + 1);
        let packet = |payload: &Vec<u8>| {
            let video = Descriptor::parse(payload).filter(|(descriptor, _)| !descriptor.parity);
            let (key_id, number) = (header.key_id, header.number);
            let picture = video.map(|(it, _)| PictureId { key_id, number, layer: it.layer });
            SentPacket { frame, picture, bytes: payload.len(), is_lost: false }
        };
        self.unnumbered = payloads.iter().map(packet).collect();
        self.unprotected = self.unprotected.saturating_add(video_bytes(&self.unnumbered) as i64);
    }

    /// Takes the sequence number that the frame's last packet has got.
    pub fn number_frame(&mut self, last_number: u16) {
        self.packets.extend(self.unnumbered.drain(..));
        self.packets.drain(..self.packets.len().saturating_sub(REMEMBERED));
        self.last_number = last_number;
    }

    /// Takes a NACK. Returns the pictures of that frame which parity does not save, or None for a
    /// number that it does not know.
    pub fn note_loss(&mut self, number: u16) -> Option<Vec<PictureId>> {
        let age = self.last_number.wrapping_sub(number);
        if age == u16::MAX {
            // A jitter buffer asks for the next packet if that is overdue, even before it is sent.
            return Some(Vec::new());
        }
        let packet = self.packets.iter_mut().nth_back(age.into())?;
        packet.is_lost = true;
        let frame = packet.frame;
        let start = self.packets.partition_point(|packet| packet.frame < frame);
        let own = self.packets.range(start..).take_while(|packet| packet.frame == frame);
        let parity = own.clone().filter(|packet| packet.picture.is_none()).count();
        let lost = own.filter(|packet| packet.is_lost);
        let is_broken = lost.clone().count() > parity;
        let mut broken: Vec<_> = lost.filter_map(|it| it.picture).filter(|_| is_broken).collect();
        broken.dedup();
        Some(broken)
    }

    /// The share of packets that is lost between two that arrive. Parity does little against
    /// bursts, and they are what a full queue loses, so they don't count.
    fn random_loss(&self) -> f64 {
        let lost: Vec<bool> = self.latest(LOSS_WINDOW).map(|packet| packet.is_lost).collect();
        let alone = lost.windows(3).filter(|three| !three[0] && !three[2]);
        let losses = alone.clone().filter(|three| three[1]).count();
        losses as f64 / alone.count().max(LEAST_LOSS_WINDOW) as f64
    }

    /// The number of parity packets for the next frame. In the long run they add no more than
    /// `most_percent` to the video.
    pub fn grant_parity(
        &mut self,
        payloads: &[Vec<u8>],
        is_key: bool,
        most_percent: NonZeroU32,
    ) -> usize {
        let (count, measured) = (payloads.len(), self.random_loss());
        let is_unknown = is_key && self.packets.len() < LEAST_LOSS_WINDOW;
        let loss = if is_unknown { measured.max(ASSUMED_LOSS) } else { measured };
        let tolerated = if is_key { KEY_FRAME_RISK } else { TOLERATED_RISK };
        let is_enough = |&parity: &usize| risk(count, parity, loss) <= tolerated;
        let wanted = (0..MOST_PARITY).find(is_enough).unwrap_or(MOST_PARITY);
        let longest = payloads.iter().map(Vec::len).max().unwrap_or(0);
        // In bytes of video, for each parity packet.
        let price = (100 * longest / most_percent.get() as usize).max(1);
        // Savings last for one frame's parity, and a little more.
        let own: usize = payloads.iter().map(Vec::len).sum();
        let saved = self.unprotected.min(((wanted + 1) * price) as i64);
        let granted = wanted.min((saved + own as i64).max(0) as usize / price);
        self.unprotected = saved - (granted * price) as i64;
        granted
    }

    /// What parity has added to the video of late, in percent.
    pub fn parity_percent(&self) -> u32 {
        let all: usize = self.latest(COST_WINDOW).map(|packet| packet.bytes).sum();
        let video = video_bytes(self.latest(COST_WINDOW));
        (100.0 * (all - video) as f64 / video.max(1) as f64).round() as u32
    }

    fn latest(&self, count: usize) -> impl Iterator<Item = &SentPacket> {
        self.packets.iter().rev().take(count)
    }
}

fn video_bytes<'a>(packets: impl IntoIterator<Item = &'a SentPacket>) -> usize {
    packets.into_iter().filter(|packet| packet.picture.is_some()).map(|packet| packet.bytes).sum()
}

/// The chance that a frame of `count` packets loses more than its `parity` makes up for.
fn risk(count: usize, parity: usize, loss: f64) -> f64 {
    let all = count + parity;
    let chance = |lost: usize| {
        let ways: f64 = (0..lost).map(|i| (all - i) as f64 / (i + 1) as f64).product();
        ways * loss.powi(lost as i32) * (1.0 - loss).powi((all - lost) as i32)
    };
    1.0 - (0..=parity).map(chance).sum::<f64>()
}
