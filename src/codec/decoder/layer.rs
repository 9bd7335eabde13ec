//! Decodes the pictures of one layer.

use crate::codec::block::Records;
use crate::codec::coded::{CodedPicture, LayerSetup, Links};
use crate::codec::error::Error;
use crate::codec::picture::PicturePool;
use crate::codec::schedule::{Promise, Scheduler};

/// Turns payloads into pictures. It keeps no state between them but its pools.
pub struct LayerDecoder {
    pool: PicturePool,
}

impl LayerDecoder {
    pub fn new(setup: LayerSetup) -> Self {
        Self { pool: PicturePool::new(setup.format) }
    }

    /// Starts the tasks that decode one picture. If a picture in `links` fails, so does this one.
    pub fn decode(&self, scheduler: &Scheduler, links: Links, payload: Vec<u8>) -> CodedPicture {
        let (pool, number) = (self.pool.clone(), links.number);
        let needed: Vec<_> = links.references.into_iter().chain(links.below).collect();
        let after: Vec<_> = needed.iter().map(|other| other.picture.done()).collect();
        let picture = scheduler.spawn(after, move || {
            needed.iter().try_for_each(|other| other.picture.get().map(drop))?;
            let (mut picture, mut rest) = (pool.take(), &payload[..]);
            for plane in 0..picture.format().chroma.planes() {
                for y in 0..picture.format().plane_size(plane).1 {
                    let row = picture.row_mut(plane, y);
                    let bytes = rest.split_off(..row.len());
                    row.copy_from_slice(bytes.ok_or(Error::Malformed("a picture ends early"))?);
                }
            }
            Ok(picture)
        });
        CodedPicture { number, records: Promise::ready(Records), picture }
    }
}
