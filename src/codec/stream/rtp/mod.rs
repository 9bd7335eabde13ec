//! The RTP payload format. docs/rtp.md describes it.
//!
//! Each layer of a frame travels as an access unit of its own, so it needs no packet of another.

mod descriptor;
mod packetise;
mod reassemble;
#[cfg(test)]
mod tests;

pub use packetise::packetise;
pub use reassemble::{Arrival, Packet, Reassembled, Reassembler};

/// The largest access unit that RTP carries, which bounds a receiver's memory.
pub const MAX_FRAME_BYTES: usize = 64 << 20;
