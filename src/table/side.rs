//! Side files: what a client must know of a layer, and is too large for a manifest.
//!
//! A side file is a header and up to two sections: the fences of a table of rules, and the
//! compressor's symbols. The manifest names it by its hash.

use serde::{Deserialize, Serialize};

use super::{Digest, fences::Fences, packing::Symbols};
use crate::error::{Result, error};

/// What a side file's name begins with.
pub(crate) const PREFIX: &str = "side-";
pub(crate) const MAX_BYTES: usize = 16 << 20;
/// The file's kind, and the format version that brought side files.
const HEADER: &[u8] = b"PIRXSIDE\x03\0\0\0";
/// The numbers of the sections, in their order. Either may be left out.
const FENCES: u32 = 1;
const SYMBOLS: u32 = 2;

/// A side file, as a manifest names it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct SideFile {
    digest: Digest,
    pub bytes: usize,
}

/// The content of a side file, parsed.
pub(crate) struct Side {
    pub file: SideFile,
    pub fences: Fences,
    pub symbols: Option<Symbols>,
}

impl SideFile {
    pub fn of(content: &[u8]) -> Self {
        Self { digest: Digest(blake3::hash(content)), bytes: content.len() }
    }

    /// The file's name. It is made from the content's hash, so versions that share a layer share the file.
    pub fn name(&self) -> String {
        format!("{PREFIX}{}", &self.digest.0.to_hex()[..16])
    }

    /// Whether `content` is this file's.
    pub fn is(&self, content: &[u8]) -> bool {
        Self::of(content) == *self
    }
}

impl Side {
    /// The content of a side file that holds the encoded `fences` and `symbols`. `None` if both are empty.
    #[cfg(feature = "shares")]
    pub fn write(fences: &[u8], symbols: &[u8]) -> Option<Vec<u8>> {
        let mut content = HEADER.to_vec();
        for (number, section) in [(FENCES, fences), (SYMBOLS, symbols)] {
            if !section.is_empty() {
                content.extend([number, section.len() as u32].map(u32::to_le_bytes).as_flattened());
                content.extend(section);
            }
        }
        (content != HEADER).then_some(content)
    }

    pub fn read(content: &[u8]) -> Result<Self> {
        let malformed = || error!(Damaged, "it is not sections of fences and of symbols");
        let mut rest = content.strip_prefix(HEADER).ok_or_else(malformed)?;
        let fences = take_section(&mut rest, FENCES);
        let symbols = take_section(&mut rest, SYMBOLS);
        if !rest.is_empty() {
            return Err(malformed());
        }
        let fences = Fences::read(fences.unwrap_or_default())?;
        let symbols = symbols.map(Symbols::read).transpose()?;
        Ok(Self { file: SideFile::of(content), fences, symbols })
    }
}

/// Takes the section `number` off the front of `rest`, if the whole of it is there.
fn take_section<'a>(rest: &mut &'a [u8], number: u32) -> Option<&'a [u8]> {
    let (length, after) = rest.strip_prefix(&number.to_le_bytes())?.split_first_chunk()?;
    let (section, after) = after.split_at_checked(u32::from_le_bytes(*length) as usize)?;
    *rest = after;
    Some(section)
}
