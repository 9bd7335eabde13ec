//! The RTP payload format. docs/rtp.md describes it.
//!
//! Each layer of a frame travels as an access unit of its own, so it needs no packet of another.

mod clock;
mod descriptor;
mod erasure;
mod feedback;
mod packetise;
mod parity;
mod reassemble;
mod sent;
#[cfg(test)]
mod tests;

pub use descriptor::Descriptor;
pub use feedback::LossReporter;
pub use packetise::packetise;
pub use parity::{PARITY_OVERHEAD, protect};
pub use reassemble::{Arrival, Reassembled, Reassembler, RtpPacket};
pub use sent::SentPackets;

/// Ticks of the timestamp in a second.
pub const CLOCK_RATE: u32 = 90_000;
/// The largest access unit that RTP carries, which bounds a receiver's memory.
pub const MAX_FRAME_BYTES: usize = 64 << 20;
