//! Decodes bytes into text. Nothing is ever replaced: a byte that does not decode is an error.

use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::{foreign, source::ByteSource};
use crate::error::{Error, Hint, Result, error};

const CHUNK_BYTES: usize = 128 << 10;

/// Decodes a source a chunk at a time.
///
/// Unmarked text is ASCII until it shows otherwise, however late, and its first other bytes then
/// choose between UTF-8 and Windows-1252.
pub(super) struct Decoding {
    source: ByteSource,
    /// Bytes that are read and not yet decoded.
    pending: Vec<u8>,
    /// Whether the source has no more bytes.
    drained: bool,
    /// `None` while all has been ASCII.
    decoder: Option<Decoder>,
    /// Whether the text was taken for Windows-1252 because it is not UTF-8.
    guessed: bool,
}

impl Decoding {
    /// Begins to decode `source`. A byte-order mark overrides the encoding that `label` names.
    pub fn new(mut source: ByteSource, label: Option<&str>) -> Result<Self> {
        let mut pending = Vec::new();
        let drained = source.read(CHUNK_BYTES, &mut pending)?;
        foreign::refuse_binary(&pending)?;
        let named = label.map(by_label).transpose()?;
        let encoding = match Encoding::for_bom(&pending) {
            Some((marked, length)) => {
                pending.drain(..length);
                Some(marked)
            }
            None => named.or_else(|| unmarked_utf16(&pending)),
        };
        let decoder = encoding.map(Encoding::new_decoder_without_bom_handling);
        Ok(Self { source, pending, drained, decoder, guessed: false })
    }

    /// The name of the encoding, as far as the text has shown it.
    pub fn name(&self) -> &'static str {
        self.decoder.as_ref().map_or(UTF_8, Decoder::encoding).name()
    }

    pub fn warning(&self) -> Option<String> {
        let hint = Hint::Encoding;
        self.guessed.then(|| {
            format!("the text is not UTF-8, so it was read as Windows-1252; {hint} names another")
        })
    }

    /// Appends a chunk to `text`, and says whether it was the last. On an error, `text` ends where
    /// the fault is.
    pub fn read(&mut self, text: &mut String) -> Result<bool> {
        if !self.drained {
            self.drained = self.source.read(CHUNK_BYTES - self.pending.len(), &mut self.pending)?;
        }
        let decoder = match &mut self.decoder {
            Some(decoder) => decoder,
            None => {
                let ascii = Encoding::ascii_valid_up_to(&self.pending);
                if ascii > 0 || self.pending.is_empty() {
                    text.push_str(str::from_utf8(&self.pending[..ascii]).expect("it is ASCII"));
                    self.pending.drain(..ascii);
                    return Ok(self.drained && self.pending.is_empty());
                }
                self.guessed = !begins_as_utf8(&self.pending);
                let encoding = if self.guessed { WINDOWS_1252 } else { UTF_8 };
                self.decoder.insert(encoding.new_decoder_without_bom_handling())
            }
        };

        let doubt = if self.guessed { doubt_windows_1252(&self.pending) } else { None };
        let bytes =
            &self.pending[..doubt.as_ref().map_or(self.pending.len(), |doubt| doubt.offset)];
        let room = decoder.max_utf8_buffer_length_without_replacement(bytes.len());
        text.reserve(room.expect("a chunk is small"));
        let (result, read) =
            decoder.decode_to_string_without_replacement(bytes, text, self.drained);

        if let DecoderResult::Malformed(length, after) = result {
            let byte = bytes.get(read.saturating_sub((length + after).into())).unwrap_or(&0);
            return Err(undecodable(&format!(
                "byte {byte:#04X} is not valid in {}, the encoding of the text so far",
                decoder.encoding().name()
            )));
        }
        if let Some(doubt) = doubt {
            return Err(undecodable(doubt.cause));
        }
        self.pending.clear();
        Ok(self.drained)
    }
}

fn undecodable(cause: &str) -> Error {
    error!(
        Invalid,
        hint = Hint::Encoding,
        "{cause}: save it as UTF-8, or name its encoding with {hint}"
    )
}

fn by_label(label: &str) -> Result<&'static Encoding> {
    let find = |label: &str| Encoding::for_label_no_replacement(label.as_bytes());
    find(label).or_else(|| find(&label.replace(['-', '_'], ""))).ok_or_else(|| {
        error!(Invalid, "there is no encoding {label:?}; try utf-8, utf-16le, cp1252 or shift_jis")
    })
}

/// The byte order of `head`, if it is UTF-16. That shows in the zero high bytes of its ASCII characters.
fn unmarked_utf16(head: &[u8]) -> Option<&'static Encoding> {
    let units = head[..head.len().min(1024)].as_chunks::<2>().0;
    let first_zeros = units.iter().filter(|unit| unit[0] == 0).count();
    let second_zeros = units.iter().filter(|unit| unit[1] == 0).count();
    let many = (units.len() / 2).max(1);
    let few = units.len() / 16;
    if second_zeros > many && first_zeros <= few {
        Some(UTF_16LE)
    } else if first_zeros > many && second_zeros <= few {
        Some(UTF_16BE)
    } else {
        None
    }
}

fn begins_as_utf8(bytes: &[u8]) -> bool {
    Encoding::utf8_valid_up_to(&bytes[..bytes.len().min(4)]) > 0
}

/// A line that speaks against a guessed encoding.
struct EncodingDoubt {
    /// Where the line starts.
    offset: usize,
    cause: &'static str,
}

/// The first line of `bytes` that speaks against Windows-1252.
fn doubt_windows_1252(bytes: &[u8]) -> Option<EncodingDoubt> {
    let is_unassigned = |byte: &u8| matches!(byte, 0x81 | 0x8D | 0x8F | 0x90 | 0x9D);
    // Western words have few accented letters in a row; other alphabets have nothing else.
    let is_foreign = |run: &[u8]| run.iter().all(|&b| b >= 0x80 && b != 0xA0) && run[0] != run[1];
    // UTF-8 for a Western letter or for punctuation, which would come out as in `Ã©` or `â€™`.
    let is_utf8 = |pair: &[u8]| matches!(pair, [0xC2 | 0xC3, 0x80..0xC0] | [0xE2, 0x80]);

    let mut start = 0;
    for end in memchr::memchr2_iter(b'\n', b'\r', bytes).chain([bytes.len()]) {
        let line = &bytes[start..end];
        if !line.is_ascii() {
            if str::from_utf8(line).is_ok() || line.windows(2).any(is_utf8) {
                let cause = "this line has UTF-8, but there are also bytes that are not UTF-8";
                return Some(EncodingDoubt { offset: start, cause });
            }
            if line.iter().any(is_unassigned) || line.windows(4).any(is_foreign) {
                let cause = "the text is neither UTF-8 nor, it seems, Windows-1252";
                return Some(EncodingDoubt { offset: start, cause });
            }
        }
        start = end + 1;
    }
    None
}
