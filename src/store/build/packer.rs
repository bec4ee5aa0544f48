//! Writes records as a block of format 3 stores them, and learns the table that compresses them.
//!
//! `table::packing` reads them back. The table is trained on a sample that is taken as the input is read.

use fsst::{Compressor, CompressorBuilder, Symbol};
use itertools::Itertools;

use crate::table::{
    Fields, Manifest,
    fields::write_number,
    packing::{ESCAPE, LITERAL, MAX_JOINED_BYTES, SEPARATOR, Symbols},
};

/// A sample that reaches this many records drops every second one.
const SAMPLE_RECORDS: usize = 8192;
/// A sample keeps this much of each field, and twice as much of a whole record.
const SAMPLE_RECORD_BYTES: usize = 1024;
/// FSST learns from a few hundred records, so the best of this many tables is clearly better than one.
const TRAININGS: usize = 8;
/// A table that leaves more than this percentage of the records' bytes is not used.
const WORTHWHILE: usize = 94;

/// Records at even steps through an input of any length. Its start alone would mislead where it is sorted.
#[derive(Default)]
pub(super) struct RecordSample {
    /// The joined fields of each record that is kept.
    records: Vec<Vec<u8>>,
    seen: u64,
    /// The sample keeps one record in `2^halvings`.
    halvings: u32,
}

/// A compressor, and how well it does on the sample that it was trained on.
struct Trained {
    compressor: Compressor,
    /// The percentage of the records' bytes that it leaves.
    percent_left: usize,
}

impl RecordSample {
    pub fn add<'a>(&mut self, fields: impl Iterator<Item = &'a [u8]>) {
        self.seen += 1;
        if (self.seen - 1).trailing_zeros() < self.halvings {
            return;
        }
        let joined = self.records.push_mut(Vec::new());
        join(fields.map(|field| &field[..field.len().min(SAMPLE_RECORD_BYTES)]), joined);
        joined.truncate(2 * SAMPLE_RECORD_BYTES);
        joined.shrink_to_fit();
        if self.records.len() == SAMPLE_RECORDS {
            self.records = std::mem::take(&mut self.records).into_iter().step_by(2).collect();
            self.halvings += 1;
        }
    }

    /// The best of `trainings` compressors, each of which is shown the records from another start.
    fn train(&self, trainings: usize) -> Trained {
        let compressors = (0..trainings).map(|turn| {
            let mut records = self.records.iter().map(Vec::as_slice).collect_vec();
            records.rotate_left(turn * self.records.len() / (trainings + 1));
            let compressor = Compressor::train(&records);
            (self.stored_bytes(&compressor), compressor)
        });
        let (stored, compressor) =
            compressors.min_by_key(|&(stored, _)| stored).expect("there is a training");

        let plain: usize = self.records.iter().map(|joined| joined.len() + 2).sum();
        Trained { compressor, percent_left: (100 * stored).div_ceil(plain.max(1)) }
    }

    /// About the bytes that blocks would take for these records, each compressed unless it would grow.
    fn stored_bytes(&self, compressor: &Compressor) -> usize {
        let stored = |joined: &Vec<u8>| 1 + compressor.compress(joined).len().min(joined.len() + 1);
        self.records.iter().map(stored).sum()
    }

    /// An estimate of the percentage of the records' bytes that compression would leave.
    pub fn foresee(&self) -> u64 {
        self.train(1).percent_left as u64
    }
}

/// Writes one layer's records as its blocks store them: plain, or with fingerprints or compression.
#[derive(Default)]
pub(super) struct Packer {
    fingerprint_bytes: Option<usize>,
    encoder: Option<RecordCompressor>,
    /// The compressor's table as a side file stores it, if this layer is to have it.
    pub new_symbols: Vec<u8>,
}

/// A compressor, and the table by which a client will expand its output.
struct RecordCompressor {
    compressor: Compressor,
    symbols: Symbols,
    /// For each of the compressor's codes, the code of the same symbol in `symbols`. A compressor
    /// that is rebuilt from a stored table needs this, since it numbers the symbols anew.
    renumbering: Option<Vec<u8>>,
}

/// Working space for [`Packer::pack`], which is reused from one record to the next.
#[derive(Default)]
pub(super) struct Buffers {
    joined: Vec<u8>,
    expanded: Vec<u8>,
}

impl Packer {
    /// A packer for a base, with fingerprints of `fingerprint_bytes` if given. It compresses if
    /// there is a `sample` and compression shrinks that enough.
    pub fn new(fingerprint_bytes: Option<usize>, sample: Option<&RecordSample>) -> Self {
        let sample = sample.filter(|sample| sample.seen > 0);
        let trained = sample.map(|sample| sample.train(TRAININGS));
        let worthwhile = trained.filter(|trained| trained.percent_left <= WORTHWHILE);
        let Some(Trained { compressor, .. }) = worthwhile else {
            return Self { fingerprint_bytes, ..Self::default() };
        };

        let stored =
            symbols_of(&compressor).flat_map(|symbol| [vec![symbol.len() as u8], symbol].concat());
        let new_symbols = stored.collect_vec();
        let symbols = Symbols::read(&new_symbols).ok().filter(|_| !new_symbols.is_empty());
        let encoder =
            symbols.map(|symbols| RecordCompressor { compressor, symbols, renumbering: None });
        Self { fingerprint_bytes, encoder, new_symbols }
    }

    /// A packer for a patch, which uses the fingerprints and the compressor's table of `base`.
    pub fn like(base: &Manifest) -> Self {
        Self {
            fingerprint_bytes: base.keying().fingerprint_bytes(),
            encoder: base.symbols().map(RecordCompressor::rebuild),
            new_symbols: Vec::new(),
        }
    }

    /// Whether records stay as they are spilled.
    pub fn is_plain(&self) -> bool {
        self.fingerprint_bytes.is_none() && self.encoder.is_none()
    }

    /// Appends `record` to `out`, compressed unless it would grow.
    pub fn pack(&self, record: &Fields, buffers: &mut Buffers, out: &mut Vec<u8>) {
        if self.is_plain() {
            return record.encode(out);
        }
        let fingerprint = &record.get(0)[..self.fingerprint_bytes.unwrap_or(0)];
        let fields = || record.iter().skip(self.fingerprint_bytes.iter().len());
        let (count, bytes) =
            fields().fold((0, 0), |(count, bytes), field| (count + 1, bytes + field.len()));
        let encoder = self.encoder.as_ref().filter(|_| count > 0);
        let codes = encoder.and_then(|encoder| encoder.compress(fields(), buffers));

        // A record begins with a number: odd for the length of its codes, or even for its fields.
        match codes.filter(|codes| codes.len() < count + bytes) {
            Some(codes) => {
                write_number(2 * codes.len() + 1, out);
                out.extend_from_slice(fingerprint);
                out.extend(codes);
            }
            None => {
                write_number(2 * (count + 1), out);
                out.extend_from_slice(fingerprint);
                for field in fields() {
                    write_number(field.len(), out);
                    out.extend_from_slice(field);
                }
            }
        }
    }
}

impl RecordCompressor {
    /// A compressor that writes the codes of the stored table `symbols`.
    fn rebuild(symbols: &Symbols) -> Self {
        let mut builder = CompressorBuilder::new();
        // The `fsst-rs` crate has no way to hold a symbol of several bytes that ends in a zero.
        for symbol in symbols.iter().filter(|symbol| !matches!(symbol, [_, .., 0])).unique() {
            let padded = std::array::from_fn(|at| symbol.get(at).copied().unwrap_or(0));
            builder.insert(Symbol::from_slice(&padded), symbol.len());
        }
        let compressor = builder.build();

        let code =
            |symbol: Vec<u8>| symbols.iter().position(|own| own == symbol).unwrap_or(0) as u8;
        let renumbering = Some(symbols_of(&compressor).map(code).collect());
        Self { compressor, symbols: symbols.clone(), renumbering }
    }

    /// The codes of these fields, if a client would expand them to just the same.
    fn compress<'a>(
        &self,
        fields: impl Iterator<Item = &'a [u8]>,
        buffers: &mut Buffers,
    ) -> Option<Vec<u8>> {
        let Buffers { joined, expanded } = buffers;
        join(fields, joined);
        if joined.len() > MAX_JOINED_BYTES {
            return None;
        }

        let mut codes = self.compressor.compress(joined);
        if let Some(renumbering) = &self.renumbering {
            let mut rest = codes.iter_mut();
            while let Some(code) = rest.next() {
                if *code == LITERAL {
                    // The next byte stands for itself, and is no code.
                    rest.next();
                } else {
                    *code = *renumbering.get(usize::from(*code))?;
                }
            }
        }
        (self.symbols.expand(&codes, expanded).is_ok() && expanded == joined).then_some(codes)
    }
}

fn symbols_of(compressor: &Compressor) -> impl Iterator<Item = Vec<u8>> {
    let symbols = compressor.symbol_table().iter().zip(compressor.symbol_lengths());
    symbols.map(|(symbol, &length)| symbol.to_u64().to_le_bytes()[..length.into()].into())
}

/// Replaces `joined` with the `fields`, parted by separators, which compress better than lengths would.
fn join<'a>(fields: impl Iterator<Item = &'a [u8]>, joined: &mut Vec<u8>) {
    joined.clear();
    for mut field in fields {
        while let Some(at) = memchr::memchr2(SEPARATOR, ESCAPE, field) {
            joined.extend_from_slice(&field[..at]);
            joined.extend([ESCAPE, field[at]]);
            field = &field[at + 1..];
        }
        joined.extend_from_slice(field);
        joined.push(SEPARATOR);
    }
    joined.pop();
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, seq::IndexedRandom};

    use super::*;
    use crate::{
        table::packing::Unpacker,
        testing::{assert_fails, rng},
    };

    #[test]
    fn any_record_comes_back_exactly_and_none_grows_by_more_than_a_byte() {
        let rng = &mut rng(24);
        let every: Vec<u8> = (0..=255).collect();
        let alphabets: [&[u8]; 4] = [&every, b"ab", &[0, 0, 1], &[0, 0xFE, 0xFF, b'x']];
        for (letters, fingerprint_bytes) in alphabets.into_iter().cartesian_product([None, Some(3)])
        {
            let mut draw = |_| {
                let mut record = Fields::from_iter(fingerprint_bytes.map(|_| &[0, 0xFF, 0][..]));
                for _ in 0..rng.random_range(usize::from(fingerprint_bytes.is_none())..4) {
                    let length = *[0, 1, 7, 40, 300].choose(rng).unwrap();
                    record.push(&(0..length).map(|_| *letters.choose(rng).unwrap()).collect_vec());
                }
                record
            };
            let mut records = (0..400).map(&mut draw).collect_vec();
            let mut sample = RecordSample::default();
            records.iter().for_each(|record| sample.add(record.iter()));
            records.push([&[1, 2, 3], &every[..], &[]].into_iter().collect());
            let packer = Packer::new(fingerprint_bytes, Some(&sample));
            let mut block = Vec::new();
            let mut plain = Vec::new();
            for record in &records {
                let block_start = block.len();
                let plain_start = plain.len();
                packer.pack(record, &mut Buffers::default(), &mut block);
                record.encode(&mut plain);
                assert!(block.len() - block_start <= plain.len() - plain_start + 1);
            }
            assert!(letters != b"ab" || 2 * block.len() < plain.len());

            let symbols = packer.encoder.map(|encoder| encoder.symbols);
            let mut unpacker = Unpacker::new(fingerprint_bytes, symbols.as_ref());
            let mut found = Fields::default();
            let mut rest = &block[..];
            for record in &records {
                assert!(unpacker.next(&mut rest, &mut found).unwrap() && found == *record);
            }
            assert!(rest.is_empty());
        }
    }

    #[test]
    fn a_damaged_table_or_record_is_an_error() {
        for stored in [&[0][..], &[9; 10], &[2, b'a'], &[1; 512]] {
            assert_fails(Symbols::read(stored), "table is malformed");
        }
        let symbols = Symbols::read(b"\x08abcdefgh").unwrap();
        let bomb = vec![0; MAX_JOINED_BYTES / 8 + 1];
        for (codes, cause) in
            [(&[1][..], "does not fit"), (&[0, 255], "does not fit"), (&bomb, "past the limit")]
        {
            assert_fails(symbols.expand(codes, &mut Vec::new()), cause);
        }
    }
}
