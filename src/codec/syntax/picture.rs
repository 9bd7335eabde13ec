//! A picture's payload: its substreams, which are runs of CTU rows, and the coding trees in them.
//!
//! A payload of several substreams starts with their number, and with the length of each but the
//! last (HEVC's entry points), seven bits to a byte. The first substream starts with the picture
//! header, and the last ends with the Wiener filters.

use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};

use super::block::BlockSyntax;
use super::cabac::{Reader, Writer};
use super::coder::BinCoder;
use super::coefficients::residual;
use super::header::header;
use super::probability::Probabilities;
use super::template::Template;
use super::wiener::wiener;
use crate::codec::block::{
    Area, Block, BlockRow, CodedGroup, InfoMap, InfoRow, InterPart, MotionInputs, Partition,
    PictureSetup, Prediction, RowState, take_residual,
};
use crate::codec::error::Error;
use crate::codec::schedule::{lock, map_rows};
use crate::codec::wiener::Filters;

/// Set in the first byte of a payload that has several substreams. The rest is their number less 1.
const SEVERAL: u8 = 0x80;

pub struct PictureRecords {
    pub setup: PictureSetup,
    pub infos: Arc<InfoMap>,
    pub rows: Vec<BlockRow>,
    pub filters: Filters,
}

/// Writes the coding tree at `area`, and takes its blocks and levels from the front of `records`.
pub fn write_coding_tree(
    coder: &mut impl BinCoder,
    (setup, infos): (&PictureSetup, &InfoRow),
    (state, template): (&mut RowState, &mut Template),
    area: Area,
    records: &mut (&[Block], &[CodedGroup]),
) {
    let (false, Some(mut block)) = (setup.is_outside(area), records.0.first().copied()) else {
        return;
    };
    let syntax = BlockSyntax { setup, infos, state, below_summary: setup.below_summary(area) };
    if syntax.split(coder, area, block.area.w < area.w) {
        for quarter in area.parts(Partition::Quarters) {
            write_coding_tree(coder, (setup, infos), (state, template), quarter, records);
        }
        return;
    }
    syntax.block(coder, &mut block, |coder, shape| {
        residual(coder, setup, shape, template, take_residual(&mut records.1), &mut Vec::new());
    });
    state.advance(setup, &block);
    records.0 = &records.0[1..];
}

/// A lone substream starts with a 0, which keeps [`SEVERAL`] clear at the price of one bit.
pub fn single_substream_flag(coder: &mut impl BinCoder, setup: &PictureSetup) {
    if setup.header.extra_substreams == 0 {
        coder.bypass_bit(false);
    }
}

/// Writes one CTU row, and before the first of them the picture's header.
fn write_row(
    coder: &mut impl BinCoder,
    (setup, template): (&PictureSetup, &mut Template),
    row: usize,
    (infos, blocks): (&InfoRow, &BlockRow),
) {
    if row == 0 {
        single_substream_flag(coder, setup);
        header(coder, setup);
    }
    let (mut state, mut records) =
        (RowState::new(setup), (&blocks.blocks[..], &blocks.coded_groups[..]));
    for column in 0..setup.ctus().w {
        let area = Area::ctu(column, row);
        write_coding_tree(coder, (setup, infos), (&mut state, template), area, &mut records);
    }
}

/// Writes the substream that holds the rows in `range`.
#[cfg(any(test, feature = "internals"))]
pub fn write_substream(coder: &mut impl BinCoder, picture: &PictureRecords, range: Range<usize>) {
    let PictureRecords { setup, infos, rows, filters } = picture;
    let mut template = Template::default();
    for row in range.clone() {
        write_row(coder, (setup, &mut template), row, (&infos.rows[row], &rows[row]));
    }
    if range.end == rows.len() {
        wiener(coder, setup, filters);
    }
}

/// Writes a payload row by row, so that it need not wait until all rows are decided.
pub struct PayloadWriter<'a> {
    setup: &'a PictureSetup,
    substreams: Vec<Mutex<(Writer, Template)>>,
}

impl<'a> PayloadWriter<'a> {
    pub fn new(setup: &'a PictureSetup, start: &Probabilities) -> Self {
        let substream = |_| Mutex::new((Writer::new(start.clone()), Template::default()));
        Self { setup, substreams: setup.substreams().map(substream).collect() }
    }

    /// Takes the rows of each substream from the top down. Substreams may be written at once.
    pub fn push_row(&self, row: usize, infos: &InfoRow, blocks: &BlockRow) {
        let substream = self.setup.substreams().take_while(|rows| rows.end <= row).count();
        let (writer, template) = &mut *lock(&self.substreams[substream]);
        write_row(writer, (self.setup, template), row, (infos, blocks));
    }

    /// Returns the payload, and the probabilities that later pictures inherit: those at the end of
    /// the last substream.
    pub fn finish(self, filters: &Filters) -> (Vec<u8>, Probabilities) {
        let (count, mut finished, mut last) = (self.substreams.len(), Vec::new(), None);
        for substream in self.substreams {
            let (mut writer, _) = substream.into_inner().unwrap_or_else(PoisonError::into_inner);
            if finished.len() + 1 == count {
                wiener(&mut writer, self.setup, filters);
            }
            let (bytes, probabilities) = writer.finish();
            finished.push(bytes);
            last = Some(probabilities);
        }
        (join(&finished), last.unwrap_or_else(Probabilities::even))
    }
}

/// The payload that holds `substreams`.
pub fn join(substreams: &[Vec<u8>]) -> Vec<u8> {
    let extra = substreams.len() - 1;
    let mut payload = Vec::from_iter((extra > 0).then_some(SEVERAL | extra as u8));
    for substream in &substreams[..extra] {
        let mut length = substream.len();
        while length >= 0x80 {
            payload.push(length as u8 | 0x80);
            length >>= 7;
        }
        payload.push(length as u8);
    }
    substreams.iter().for_each(|substream| payload.extend(substream));
    payload
}

fn take_length(bytes: &mut &[u8]) -> Option<usize> {
    let last = bytes.iter().take(4).position(|byte| byte & 0x80 == 0)?;
    Some(bytes.split_off(..=last)?.iter().rfold(0, |sum, byte| sum << 7 | usize::from(byte & 0x7f)))
}

/// A payload whose header has been read.
pub struct PayloadParser<'a> {
    readers: Vec<Reader<'a>>,
}

impl<'a> PayloadParser<'a> {
    /// Fills in the header of `setup`.
    pub fn new(payload: &'a [u8], setup: &mut PictureSetup) -> Result<Self, Error> {
        const SHORT: Error = Error::Malformed("a picture is shorter than its substreams");
        let mut rest = payload;
        if let [first @ SEVERAL..=u8::MAX, after @ ..] = payload {
            (setup.header.extra_substreams, rest) = ((first - SEVERAL).into(), after);
            if !(1..setup.ctus().h).contains(&setup.header.extra_substreams) {
                return Err(Error::Malformed("a picture's number of substreams is out of range"));
            }
        }
        let lengths = (0..setup.header.extra_substreams).map(|_| take_length(&mut rest));
        let lengths: Vec<_> = lengths.collect::<Option<_>>().ok_or(SHORT)?;
        let mut readers = Vec::new();
        for length in lengths {
            let bytes = rest.split_off(..length).ok_or(SHORT)?;
            readers.push(Reader::new(bytes, Probabilities::even()));
        }
        readers.push(Reader::new(rest, Probabilities::even()));
        single_substream_flag(&mut readers[0], setup);
        setup.header = header(&mut readers[0], setup);
        Ok(Self { readers })
    }

    /// Reads all blocks. Any bytes make some valid picture, so this cannot fail.
    pub fn parse(
        mut self,
        inputs: &MotionInputs,
        start: &Probabilities,
    ) -> (PictureRecords, Probabilities) {
        let jobs: Vec<_> = self.readers.iter_mut().zip(inputs.setup.substreams()).collect();
        let read = |(reader, range): (&mut Reader, Range<usize>)| {
            reader.probabilities = start.clone();
            read_substream(reader, inputs, range)
        };
        let (infos, blocks) = map_rows(jobs, read).into_iter().flatten().unzip();
        let mut last = self.readers.swap_remove(self.readers.len() - 1);
        let filters = wiener(&mut last, inputs.setup, &Filters::default());
        let (setup, infos) = (inputs.setup.clone(), Arc::new(InfoMap::new(inputs.setup, infos)));
        (PictureRecords { setup, infos, rows: blocks, filters }, last.probabilities)
    }
}

pub fn read_substream(
    reader: &mut impl BinCoder,
    inputs: &MotionInputs,
    range: Range<usize>,
) -> Vec<(InfoRow, BlockRow)> {
    let (setup, mut template) = (inputs.setup, Template::default());
    let mut rows: Vec<(InfoRow, BlockRow)> = Vec::with_capacity(range.len());
    for index in range {
        let mut row = RowReader {
            inputs,
            template: &mut template,
            infos: InfoRow::new(setup, index),
            records: BlockRow::default(),
            state: RowState::new(setup),
        };
        if let Some((infos, records)) = rows.last() {
            (0..setup.ctus().w).for_each(|x| row.infos.set_above(x, &infos.bottom(x)));
            row.records.blocks.reserve(records.blocks.len());
            row.records.coded_groups.reserve(records.coded_groups.len());
        }
        (0..setup.ctus().w).for_each(|column| row.read(reader, Area::ctu(column, index)));
        rows.push((row.infos, row.records));
    }
    rows
}

struct RowReader<'a> {
    inputs: &'a MotionInputs<'a>,
    template: &'a mut Template,
    infos: InfoRow,
    records: BlockRow,
    state: RowState,
}

impl RowReader<'_> {
    fn read(&mut self, reader: &mut impl BinCoder, area: Area) {
        let setup = self.inputs.setup;
        if setup.is_outside(area) {
            return;
        }
        let below_summary = setup.below_summary(area);
        let syntax = BlockSyntax { setup, infos: &self.infos, state: &self.state, below_summary };
        if syntax.split(reader, area, false) {
            return area.parts(Partition::Quarters).for_each(|quarter| self.read(reader, quarter));
        }
        let mut block = Block::new(area, Prediction::Inter([InterPart::NONE; 2]), self.state.qp);
        let start = self.records.coded_groups.len();
        syntax.block(reader, &mut block, |reader, shape| {
            residual(reader, setup, shape, self.template, &[], &mut self.records.coded_groups);
        });
        self.inputs.resolve(&self.infos, &self.state.history, &mut block);
        self.infos.store(setup, &block, &self.records.coded_groups[start..]);
        self.state.advance(setup, &block);
        self.records.blocks.push(block);
    }
}
