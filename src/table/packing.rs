//! Records as a block of format 3 stores them: each compressed alone, or behind its key's fingerprint.
//!
//! The compression is FSST (Boncz, Neumann and Leis, 2020), in which a byte stands for a *symbol* of up
//! to eight. The decoder is here because that of the `fsst-rs` crate panics on bytes that a stranger chose.

use serde::{Deserialize, Serialize};

use super::{Fields, MAX_RECORD_BYTES, fields::read_number};
use crate::error::{Result, ensure, error};

/// The compressed byte which says that the next byte stands for itself.
pub(crate) const LITERAL: u8 = 255;
/// The byte between a record's fields, once they are joined for compression. UTF-8 never has it.
pub(crate) const SEPARATOR: u8 = 0xFF;
/// In joined fields, the byte which says that the next stands for itself. UTF-8 never has it either.
pub(crate) const ESCAPE: u8 = 0xFE;
/// The most that a compressed record expands to. A longer one is stored as it is.
pub(crate) const MAX_JOINED_BYTES: usize = MAX_RECORD_BYTES + (1 << 20);

/// The `compression` member of a manifest.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Compression {
    Fsst,
}

/// The compressor's table: the symbol that each compressed byte stands for.
#[derive(Clone)]
pub(crate) struct Symbols(Vec<PaddedSymbol>);

#[derive(Clone)]
struct PaddedSymbol {
    /// The symbol, and then zeros.
    bytes: [u8; 8],
    length: u8,
}

impl Symbols {
    /// Reads the table from `stored`, where each symbol follows its length.
    pub fn read(mut stored: &[u8]) -> Result<Self> {
        let mut symbols = Vec::new();
        while let Some(&length) = stored.split_off_first() {
            let is_allowed = (1..=8).contains(&length) && symbols.len() < LITERAL.into();
            let symbol = stored.split_off(..length.into()).filter(|_| is_allowed);
            let symbol =
                symbol.ok_or_else(|| error!(Damaged, "its compressor's table is malformed"))?;
            let bytes = std::array::from_fn(|at| symbol.get(at).copied().unwrap_or(0));
            symbols.push(PaddedSymbol { bytes, length });
        }
        Ok(Self(symbols))
    }

    pub fn iter(&self) -> impl Iterator<Item = &[u8]> {
        self.0.iter().map(|symbol| &symbol.bytes[..usize::from(symbol.length)])
    }

    /// Replaces `joined` with what `codes` stand for.
    pub fn expand(&self, codes: &[u8], joined: &mut Vec<u8>) -> Result<()> {
        let unknown = || error!(Damaged, "a compressed record does not fit its compressor's table");
        let mut codes = codes.iter();
        joined.clear();
        while let Some(&code) = codes.next() {
            match self.0.get(usize::from(code)) {
                // Copying all eight bytes and dropping the padding is several times as fast.
                Some(PaddedSymbol { bytes, length }) => {
                    joined.extend_from_slice(bytes);
                    joined.truncate(joined.len() - 8 + usize::from(*length));
                }
                None => joined.push(*codes.next().filter(|_| code == LITERAL).ok_or_else(unknown)?),
            }
            ensure!(
                joined.len() <= MAX_JOINED_BYTES,
                Damaged,
                "a compressed record expands past the limit of {MAX_JOINED_BYTES} bytes"
            );
        }
        Ok(())
    }
}

/// Reads the records of one table's blocks.
pub(crate) struct Unpacker<'a> {
    /// The length of the first field, where that is a fingerprint.
    fingerprint_bytes: Option<usize>,
    symbols: Option<&'a Symbols>,
    joined: Vec<u8>,
}

impl<'a> Unpacker<'a> {
    pub fn new(fingerprint_bytes: Option<usize>, symbols: Option<&'a Symbols>) -> Self {
        Self { fingerprint_bytes, symbols, joined: Vec::new() }
    }

    /// Whether records have neither fingerprints nor compression, and so lie as in formats 1 and 2.
    pub fn is_plain(&self) -> bool {
        self.fingerprint_bytes.is_none() && self.symbols.is_none()
    }

    /// Takes the next record off `data`, into `record`. Returns `false` at the padding or the end.
    pub fn next(&mut self, data: &mut &[u8], record: &mut Fields) -> Result<bool> {
        if self.is_plain() || data.first().is_none_or(|&byte| byte == 0) {
            return record.decode(data);
        }

        // A record begins with a number: even for the count of its fields, or odd for the length of
        // its compressed bytes.
        let header = read_number(data)?;
        record.clear();
        if let Some(length) = self.fingerprint_bytes {
            record.take(data, length)?;
        }
        if header % 2 == 0 {
            for _ in 1..header / 2 {
                let length = read_number(data)?;
                record.take(data, length)?;
            }
        } else {
            self.take_compressed(data, header / 2, record)?;
        }
        Ok(true)
    }

    /// Takes `length` compressed bytes off `data`, and adds the fields that they expand to.
    fn take_compressed(
        &mut self,
        data: &mut &[u8],
        length: usize,
        record: &mut Fields,
    ) -> Result<()> {
        let (codes, symbols) = data.split_off(..length).zip(self.symbols).ok_or_else(|| {
            error!(Damaged, "a compressed record runs past its block, or has no compressor's table")
        })?;
        symbols.expand(codes, &mut self.joined)?;
        let mut rest = Some(&self.joined[..]);
        while let Some(joined) = rest {
            rest = record.push_with(|field| take_field(joined, field));
        }
        Ok(())
    }
}

/// Appends the first of the `joined` fields to `field`, and returns the others if there are any.
fn take_field<'a>(mut joined: &'a [u8], field: &mut Vec<u8>) -> Option<&'a [u8]> {
    while let Some(at) = memchr::memchr2(SEPARATOR, ESCAPE, joined) {
        field.extend_from_slice(&joined[..at]);
        if joined[at] == SEPARATOR {
            return Some(&joined[at + 1..]);
        }
        field.extend(joined.get(at + 1));
        joined = joined.get(at + 2..).unwrap_or_default();
    }
    field.extend_from_slice(joined);
    None
}
