//! Forward error correction (FEC): parity packets, which go ahead of the frame that they protect.

use super::descriptor::Descriptor;
use super::erasure::{self, MOST_DATA, MOST_PARITY};

/// By so many bytes a parity packet is longer than the longest of its frame.
pub const PARITY_OVERHEAD: usize = Descriptor::BYTES + 3;
/// It follows each payload in its block, so that the zeros behind it can be told from the payload.
const END_MARK: u8 = 1;
/// It bounds a receiver's memory. UDP carries no longer one.
const LONGEST_BLOCK: usize = 1 << 16;

/// Up to `count` payloads, to be sent right before a frame's own.
pub fn protect(payloads: &[Vec<u8>], count: usize) -> Vec<Vec<u8>> {
    let fits = payloads.len() <= MOST_DATA && payloads.iter().all(|it| it.len() < LONGEST_BLOCK);
    let last = payloads.last().and_then(|last| Descriptor::parse(last));
    let Some((last, _)) = last.filter(|_| fits && count > 0) else { return Vec::new() };
    // With the highest layer, a forwarder that drops any layer drops the parity too.
    let descriptor = Descriptor { starts_layer: false, ends_layer: false, parity: true, ..last };
    let blocks: Vec<_> = payloads.iter().map(|payload| block(payload)).collect();
    let payload = |row: usize| {
        let header = [row as u8, payloads.len() as u8];
        [&descriptor.to_bytes()[..], &header, &erasure::parity(row, &blocks)].concat()
    };
    (0..count.min(MOST_PARITY)).rev().map(payload).collect()
}

fn block(payload: &[u8]) -> Vec<u8> {
    [payload, &[END_MARK]].concat()
}

/// Gathers one frame's packets, if parity has come for it.
#[derive(Default)]
pub struct Restorer {
    /// The sequence number of the frame's first packet that is not parity.
    first: u16,
    blocks: Vec<Option<Vec<u8>>>,
    parity: Vec<(usize, Vec<u8>)>,
}

impl Restorer {
    /// `data` is what follows the descriptor.
    pub fn add_parity(&mut self, number: u16, data: &[u8]) {
        let Some((&[row, count], sum)) = data.split_first_chunk() else { return };
        let first = number.wrapping_add(u16::from(row) + 1);
        let (row, count) = (usize::from(row), usize::from(count));
        if row >= MOST_PARITY || count > MOST_DATA || sum.len() > LONGEST_BLOCK {
            return;
        }
        if self.parity.is_empty() {
            (self.first, self.blocks) = (first, vec![None; count]);
        }
        let is_new = self.parity.iter().all(|(other, _)| *other != row);
        if is_new && (first, count) == (self.first, self.blocks.len()) {
            self.parity.push((row, sum.to_vec()));
        }
    }

    pub fn add_payload(&mut self, number: u16, payload: &[u8]) {
        if let Some(place) = self.blocks.get_mut(usize::from(number.wrapping_sub(self.first))) {
            *place = (payload.len() < LONGEST_BLOCK).then(|| block(payload));
        }
    }

    /// All of the frame's payloads, if some were lost and the parity makes up for them.
    pub fn restore(self) -> Option<Vec<Vec<u8>>> {
        let missing = erasure::missing(&self.blocks, &self.parity);
        let mut missing = missing.filter(|blocks| !blocks.is_empty())?.into_iter();
        let payload = |block: Option<Vec<u8>>| {
            let mut block = block.or_else(|| missing.next())?;
            let end = block.iter().rposition(|&byte| byte != 0)?;
            (block.split_off(end)[0] == END_MARK).then_some(block)
        };
        self.blocks.into_iter().map(payload).collect()
    }
}
