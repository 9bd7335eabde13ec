//! Chooses the transform pairs of each kind of block.
//!
//! The footage is coded with all candidates. The sets are then ordered by how often the encoder
//! chose each pair and cut, and the footage is coded again, since a pair's bits follow its index.

use std::sync::PoisonError;

use crate::replay::{access_units, pictures};
use crate::video;
use gststrata::codec::block::transform_pairs::{
    PairSets, SETS_ON_TRIAL, TransformPair, named_pairs,
};
use gststrata::codec::block::{TransformChoice, TxShape, take_residual};
use gststrata::codec::{
    Decoder, DecoderConfig, EncoderConfig, Error, Event, Picture, Preset, Tools,
};

/// The length of the sets in each round.
const ROUNDS: [usize; 3] = [TransformPair::MAX_SET_LEN, 8, 6];
const FRAMES: usize = 9;
const QUANTIZERS: [f32; 2] = [24.0, 33.0];

/// For each kind of block, each pair's name and its mean share of the blocks.
type Tally = [[Vec<(&'static str, TransformPair, f32)>; 4]; 2];

pub fn choose(streams: &[Vec<u8>]) -> Result<String, Error> {
    let clips = streams.iter().map(|stream| first_frames(stream)).collect::<Result<Vec<_>, _>>()?;
    let candidates: Vec<_> = named_pairs().map(|(name, pair)| (name, pair, 0.0)).collect();
    let mut tally: Tally = [(); 2].map(|()| [(); 4].map(|()| candidates.clone()));
    for length in ROUNDS {
        for set in tally.iter_mut().flatten() {
            set.truncate(length);
            set.iter_mut().for_each(|entry| entry.2 = 0.0);
        }
        let leaked = |set: &Vec<(_, TransformPair, _)>| {
            &*set.iter().map(|entry| entry.1).collect::<Vec<_>>().leak()
        };
        let sets: PairSets = tally.each_ref().map(|sets| sets.each_ref().map(leaked));
        *SETS_ON_TRIAL.write().unwrap_or_else(PoisonError::into_inner) = sets;
        for (clip, quantizer) in clips.iter().flat_map(|clip| QUANTIZERS.map(|q| (clip, q))) {
            count(&encode(clip, quantizer)?, &mut tally)?;
        }
        tally.iter_mut().flatten().for_each(|set| set.sort_by(|a, b| b.2.total_cmp(&a.2)));
    }
    let line = |set: &Vec<(&str, TransformPair, f32)>| {
        let total: f32 = set.iter().map(|entry| entry.2).sum();
        let names: Vec<_> = set.iter().map(|entry| entry.0).collect();
        let shares: Vec<_> =
            set.iter().map(|entry| format!("{:.0}%", 100.0 * entry.2 / total)).collect();
        format!("&[{}], // {}\n", names.join(", "), shares.join(" "))
    };
    Ok(tally.iter().flatten().map(line).collect())
}

fn first_frames(stream: &[u8]) -> Result<Vec<Picture>, Error> {
    let (mut decoder, mut events) = (Decoder::new(DecoderConfig::default())?, Vec::new());
    for (id, unit) in (0..).zip(access_units(stream)?) {
        events.extend(decoder.push(unit, id)?);
    }
    let with_margins = |from: &Picture| video::from_rows(from.format(), |p, y| from.row(p, y));
    let frames = events.into_iter().chain(decoder.drain()).filter_map(|event| match event {
        Event::Frame(frame) => Some(with_margins(frame.picture())),
        _ => None,
    });
    Ok(frames.take(FRAMES).collect())
}

fn encode(clip: &[Picture], quantizer: f32) -> Result<Vec<u8>, Error> {
    let mut config = EncoderConfig::new(clip.first().ok_or(Error::Truncated)?.format());
    (config.quantizer, config.perceptual) = (quantizer, false);
    (config.preset, config.tools_off) = (Preset::Slow, Tools::PAIR_INFERENCE);
    let (packets, _) = video::encode(&config, clip.iter().cloned(), |_, _| ())?;
    Ok(packets.into_iter().flat_map(|packet| packet.bytes).collect())
}

fn count(stream: &[u8], tally: &mut Tally) -> Result<(), Error> {
    for picture in pictures(stream)? {
        let (setup, chroma) = (&picture.records.setup, picture.records.setup.format.chroma);
        for row in &picture.records.rows {
            let mut coded_groups = &row.coded_groups[..];
            for block in &row.blocks {
                block.transforms.for_each_leaf(block.area, chroma, |leaf| {
                    for plane in (0..3).filter(|&plane| block.coded[plane] & leaf.bit() != 0) {
                        let TransformChoice::Index(pair) = take_residual(&mut coded_groups)[0].pair
                        else {
                            continue;
                        };
                        let class =
                            TxShape::new(setup, block, 0, leaf, leaf.area.size()).size_class();
                        let set = tally[usize::from(block.is_intra())].get_mut(class);
                        if let Some(entry) = set
                            .and_then(|set| set.get_mut(usize::from(pair)))
                            .filter(|_| plane == 0)
                        {
                            entry.2 += 1.0 / stream.len() as f32;
                        }
                    }
                });
            }
        }
    }
    Ok(())
}
