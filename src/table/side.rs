//! Side files: what a client must know of a layer, and is too large for a manifest.

use serde::{Deserialize, Serialize};

use super::{Digest, fences::Fences};
use crate::error::{Result, error};

/// What a side file's name begins with.
pub(crate) const PREFIX: &str = "side-";
pub(crate) const MAX_BYTES: usize = 16 << 20;
/// The file's kind, and its format version.
const HEADER: &[u8] = b"PIRXSIDE\x03\0\0\0";
/// The number of the section that holds the fences.
const FENCES: u32 = 1;

/// A side file, as a manifest names it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct SideFile {
    digest: Digest,
    pub bytes: usize,
}

/// What a side file says.
pub(crate) struct Side {
    pub file: SideFile,
    pub fences: Fences,
}

impl SideFile {
    pub fn of(content: &[u8]) -> Self {
        Self { digest: Digest(blake3::hash(content)), bytes: content.len() }
    }

    /// It tells the content, so versions that share a layer share the file.
    pub fn name(&self) -> String {
        format!("{PREFIX}{}", &self.digest.0.to_hex()[..16])
    }

    pub fn is(&self, content: &[u8]) -> bool {
        Self::of(content) == *self
    }
}

impl Side {
    /// The side file that holds these stored fences.
    #[cfg(feature = "store")]
    pub fn write(fences: &[u8]) -> Vec<u8> {
        let section = [FENCES, fences.len() as u32].map(u32::to_le_bytes);
        [HEADER, section.as_flattened(), fences].concat()
    }

    pub fn read(content: &[u8]) -> Result<Self> {
        let fences = || {
            let (section, fences) = content.strip_prefix(HEADER)?.split_first_chunk::<8>()?;
            let expected = [FENCES, fences.len().try_into().ok()?].map(u32::to_le_bytes);
            (section == expected.as_flattened()).then_some(fences)
        };
        let fences = fences().ok_or_else(|| error!(Damaged, "it is not one section of fences"))?;
        Ok(Self { file: SideFile::of(content), fences: Fences::read(fences)? })
    }
}
