//! Chooses the picture header, before any block is searched.

use super::lookahead_vectors::LookaheadVectors;
use super::qp_map::{LEAST_QP_CHANGE, rounded};
use super::repeats::Repeats;
use super::steering::Budget;
use super::weighted_prediction::fit_weights;
use crate::codec::block::{PictureHeader, PictureSetup};
use crate::codec::coded::{CodedPicture, PictureRefs};
use crate::codec::encoder::lookahead::{LayerSource, is_mostly_text};
use crate::codec::encoder::presets::PresetSettings;
use crate::codec::error::Error;
use crate::codec::schedule::map_rows;
use crate::codec::tools::Tools;

/// At common bitrates. Fewer CTUs would cost more bytes, and let more cores parse.
const CTUS_PER_SUBSTREAM: f32 = 256.0;
/// Where substreams are searched at once, there is one for each so many CTUs: five at 1080p...
const CTUS_PER_WAVEFRONT: usize = 100;
/// ...and no more than this, as larger pictures have wide wavefronts of their own.
const MOST_WAVEFRONTS: usize = 5;

pub fn choose_header(
    setup: &PictureSetup,
    settings: &PresetSettings,
    refs: &PictureRefs,
    source: &LayerSource,
    repeats: Option<&Repeats>,
    budget: Option<&Budget>,
) -> Result<PictureHeader, Error> {
    // TMVP's colocated picture and the CABAC state come from the nearest reference, as most alike.
    let distances = setup.references.distances.iter().enumerate();
    let nearest = distances.min_by_key(|(_, distance)| (distance.abs(), **distance < 0));
    let primary_ref = nearest.map_or(0, |(index, _)| index);
    let wavefronts = match has_independent_substreams(setup, settings, source) {
        true => (setup.ctus().area() / CTUS_PER_WAVEFRONT).min(MOST_WAVEFRONTS),
        false => 1,
    };
    let extra_substreams = substreams(setup, source).max(wavefronts).min(setup.ctus().h) - 1;
    let mut header = PictureHeader { primary_ref, extra_substreams, ..Default::default() };
    let picture = source.picture.get()?;
    header.is_screen = setup.tools.intersects(Tools::SCREEN) && repeats.is_some();
    // A window that opens changes a picture's mean as a fade does. Weights would also spoil the
    // text that stands still beside it, which would go on counting as sharp.
    if setup.tools.contains(Tools::WEIGHTED_PREDICTION)
        && repeats.is_none_or(|repeats| repeats.searched_share > 0.5 && !repeats.has_still_detail())
    {
        let vectors = LookaheadVectors { setup, fields: &source.motion };
        let fit = |(index, (reference, weights)): (usize, (&CodedPicture, &mut _))| {
            let motion = |block| vectors.of_block(block, index).unwrap_or_default();
            *weights = fit_weights(picture, reference.picture.get()?, motion);
            Ok(())
        };
        let jobs = refs.references.iter().zip(&mut header.weights).enumerate().collect();
        map_rows(jobs, fit).into_iter().collect::<Result<(), Error>>()?;
    }
    if !setup.lossless {
        header.qp = rounded(source.quantizer);
        let shows_text = source.screen.as_ref().is_some_and(is_mostly_text);
        header.chroma_qp_offset =
            if shows_text { settings.screen_chroma_qp_offset } else { settings.chroma_qp_offset };
        let has_offsets = source.offsets.iter().any(|offset| offset.abs() > LEAST_QP_CHANGE);
        let is_steered = budget.is_some_and(|budget| budget.is_tight);
        header.qp_depth = (has_offsets || is_steered).then_some(has_offsets.into());
        // What comes from the layer below has been deblocked once already.
        header.deblock_offset = if setup.references.has_below { -2 } else { 0 };
    }
    Ok(header)
}

/// Whether the search keeps intra blocks from the top edge of each substream, so that none waits
/// for the one above. Pictures without temporal references, and screens, need those blocks.
pub fn has_independent_substreams(
    setup: &PictureSetup,
    settings: &PresetSettings,
    source: &LayerSource,
) -> bool {
    settings.parallel_substreams
        && !setup.references.distances.is_empty()
        && source.screen.is_none()
}

/// There are more substreams where a picture is likely to be large, or many others wait for it.
fn substreams(setup: &PictureSetup, source: &LayerSource) -> usize {
    let weight = match source.level {
        _ if setup.references.distances.is_empty() => 4.0,
        0 => 1.5,
        _ => 0.5,
    };
    let work = weight * source.early_exit_scale * setup.ctus().area() as f32;
    ((work / CTUS_PER_SUBSTREAM).ceil() as usize).max(1)
}
