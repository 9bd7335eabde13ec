//! The layers that the decoder has memory for, estimated from the header before any is allocated.
//!
//! A few bytes can code a picture of any size, so the estimate is for the worst that may follow.

use memmap2::MmapMut;

use crate::codec::block::{Block, BlockInfo, CTU_SIZE, CodedGroup, MIN_BLOCK_SIZE};
use crate::codec::coded::MAX_TEMPORAL_REFERENCES;
use crate::codec::error::Error;
use crate::codec::format::Format;
use crate::codec::stream::{LayerSet, SLOTS, SequenceHeader};

#[derive(Clone, Copy)]
pub struct MemoryBudget {
    /// The layers that are within the limit on pixels.
    pub within_pixels: LayerSet,
    /// Those of them for which there is memory.
    pub within_memory: LayerSet,
    /// The frames that may be held back beyond their order. None if there is no memory to decode
    /// several frames at once, or to catch up.
    pub overlap: Option<usize>,
}

impl MemoryBudget {
    /// `overlap` is the most that would be of use.
    pub fn new(header: &SequenceHeader, max_pixels: u64, max_memory: u64, overlap: usize) -> Self {
        let within_pixels = header.layers_within(max_pixels);
        let can_have = |bytes: u64| bytes <= max_memory && system_grants(bytes);
        let top =
            within_pixels.iter().rfind(|&layer| can_have(MemoryNeed::of(header, layer).least()));
        Self {
            within_pixels,
            within_memory: LayerSet::below(top.map_or(0, |top| top + 1)),
            overlap: [overlap, overlap / 2].into_iter().find(|&overlap| {
                top.is_some_and(|top| can_have(MemoryNeed::of(header, top).most(overlap)))
            }),
        }
    }

    /// Refuses the stream unless the best of `present` within `preferred` can be decoded.
    pub fn check(
        &self,
        header: &SequenceHeader,
        present: LayerSet,
        preferred: LayerSet,
    ) -> Result<(), Error> {
        let wanted = present.intersection(self.within_pixels).best(preferred);
        let layer = wanted.or(present.iter().next()).unwrap_or(0);
        let Format { width, height, .. } = header.layers[layer].format;
        if !self.within_pixels.contains(layer) {
            return Err(Error::TooLarge { width, height });
        }
        if !self.within_memory.contains(layer) {
            let mebibytes = MemoryNeed::of(header, layer).least().div_ceil(1 << 20);
            return Err(Error::TooMuchMemory { width, height, mebibytes });
        }
        Ok(())
    }
}

/// Asks for the addresses and gives them back untouched. A later failure would end the process.
fn system_grants(bytes: u64) -> bool {
    usize::try_from(bytes).is_ok_and(|bytes| MmapMut::map_anon(bytes).is_ok())
}

/// The memory for a layer and all below it, in bytes.
struct MemoryNeed {
    /// For each frame in the DPB or the reorder buffer.
    kept: u64,
    /// In addition, for each frame that is being decoded.
    working: u64,
    /// The most frames in the reorder buffer.
    waiting: u64,
}

impl MemoryNeed {
    fn of(header: &SequenceHeader, layer: usize) -> Self {
        let (mut kept, mut working) = (0, 0);
        for layer in &header.layers[..=layer] {
            let [width, height] = [layer.format.width, layer.format.height]
                .map(|side| side.next_multiple_of(CTU_SIZE));
            // One more column of CTUs covers the padding of rows.
            let format = Format { width: width + CTU_SIZE, height, ..layer.format };
            let planes = (0..format.chroma.planes()).map(|plane| format.plane_size(plane));
            let samples = planes.map(|(width, height)| width * height).sum::<usize>() as u64;
            let infos = (format.width * format.height / (MIN_BLOCK_SIZE * MIN_BLOCK_SIZE)) as u64;
            let picture = samples * format.bytes_per_sample() as u64;
            kept += picture + infos * size_of::<BlockInfo>() as u64 * 9 / 8;
            // Each reference may be weighted and the layer below resampled, each CTU may be kept for
            // copies, each block may be of the smallest size, and no level may be 0.
            working += picture * (MAX_TEMPORAL_REFERENCES as u64 + 2)
                + infos * size_of::<Block>() as u64
                + samples / 16 * size_of::<CodedGroup>() as u64;
        }
        let waiting = header.reorder_depths.into_iter().max().unwrap_or(0);
        Self { kept, working, waiting: u64::from(waiting) + 1 + u64::from(header.intra_refresh) }
    }

    /// For one frame at a time.
    fn least(&self) -> u64 {
        (SLOTS as u64 + self.waiting) * self.kept + self.working
    }

    /// Catching up takes a second DPB, and has two frames under way.
    fn most(&self, overlap: usize) -> u64 {
        let under_way = self.waiting + overlap as u64 + 2;
        2 * SLOTS as u64 * self.kept + under_way * (self.kept + self.working)
    }
}
