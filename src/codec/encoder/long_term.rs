//! Long-term references: frames of a screen that are kept in case what they show comes back.

use std::collections::BTreeMap;

use super::lookahead::{Content, ScreenMap};

/// The most frames that are kept for the long term. The hierarchy takes their slots if it must.
pub const MOST_LONG_TERM: usize = 3;
/// A frame is kept if it alone holds more than one block in this many...
const KEPT_SHARE: usize = 50;
/// ...and referred to if it adds more than one in this many.
const USED_SHARE: usize = 400;

/// What the frames of a screen show, by their numbers.
#[derive(Default)]
pub struct Screens(pub BTreeMap<u32, ScreenMap>);

impl Screens {
    /// Whether frame `number` has come to rest, and shows much that none of the `others` does.
    pub fn is_worth_keeping(&self, number: u32, others: impl Iterator<Item = u32>) -> bool {
        let Some(own) = self.0.get(&number) else { return false };
        let unique = self.missing(number, others);
        let resting = unique.iter().filter(|&&block| own.values[block].changes & 1 == 0);
        resting.count() > own.values.len() / KEPT_SHARE
    }

    /// The one of `kept` that holds most of what frame `number` shows and its `references` lack.
    pub fn returning(
        &self,
        number: u32,
        references: &[u32],
        kept: impl Iterator<Item = u32>,
    ) -> Option<u32> {
        let mut kept = kept.filter_map(|other| Some((other, self.0.get(&other)?))).peekable();
        let own = kept.peek().and(self.0.get(&number))?;
        let missing = self.missing(number, references.iter().copied());
        let held = |(other, map): (u32, &ScreenMap)| {
            (
                missing
                    .iter()
                    .filter(|&&block| map.values[block].hash == own.values[block].hash)
                    .count(),
                other,
            )
        };
        let (count, best) = kept.map(held).max()?;
        (count > own.values.len() / USED_SHARE).then_some(best)
    }

    /// The blocks of frame `number` that are not flat, and that none of the `others` has.
    fn missing(&self, number: u32, others: impl Iterator<Item = u32>) -> Vec<usize> {
        let own = &self.0[&number].values;
        let mut blocks: Vec<_> =
            (0..own.len()).filter(|&i| own[i].content != Content::Flat).collect();
        for other in others.filter_map(|other| self.0.get(&other)) {
            blocks.retain(|&block| other.values[block].hash != own[block].hash);
        }
        blocks
    }
}
