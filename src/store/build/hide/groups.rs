//! Gathers the records of each key in bounded memory, by way of bins on the disk.

use std::{ops::Range, path::Path};

use super::padding::Lengths;
use crate::{
    error::{Result, ensure},
    store::{build::scratch::Bins, hidden::key_cache::KeyId},
    table::hidden::Padding,
};

/// An input's size may be unknown, and this many bins keep those of several gigabytes small.
const FEWEST_BINS: usize = 256;

/// What a bin has before each key and record.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct ItemHeader {
    id: KeyId,
    key_bytes: u32,
    text_bytes: u32,
}

/// One record in a bin.
struct Item<'a> {
    id: KeyId,
    key: &'a [u8],
    text: &'a [u8],
}

/// One normalized key, and the text of all its records in the order that they came.
pub(super) struct Group {
    pub id: KeyId,
    pub key: Vec<u8>,
    pub text: Vec<u8>,
}

/// Records in the clear, with a bin for each equal range of their keys' ids.
pub(super) struct Groups {
    bins: Bins,
    bin_bytes: Vec<u64>,
    all_bytes: u64,
    /// The bins that [`Self::next_bin`] has not given yet.
    unread: Range<usize>,
}

impl Groups {
    /// Room in `folder`, which must be private, for an input of about `bytes` bytes.
    pub fn new(folder: &Path, bytes: u64) -> Result<Self> {
        let count = Bins::count_for(bytes.saturating_mul(4)).max(FEWEST_BINS);
        let bins = Bins::new(folder, count)?;
        Ok(Self { bins, bin_bytes: vec![0; count], all_bytes: 0, unread: 0..count })
    }

    /// Adds a record of `key`, whose text `write` appends to what it is given.
    pub fn push(&mut self, id: KeyId, key: &str, write: impl FnOnce(&mut Vec<u8>)) -> Result<()> {
        let mut text = Vec::new();
        write(&mut text);
        let header = ItemHeader { id, key_bytes: key.len() as u32, text_bytes: text.len() as u32 };
        let count = self.bins.count();
        let bin = (usize::from(u16::from_be_bytes([id[0], id[1]])) * count) >> 16;

        // A bin is read whole, so one that a single key has swollen is refused before that.
        let bytes = (size_of::<ItemHeader>() + key.len() + text.len()) as u64;
        self.bin_bytes[bin] += bytes;
        self.all_bytes += bytes;
        ensure!(
            self.bin_bytes[bin] <= (1 << 30) + 2 * self.all_bytes / count as u64,
            Invalid,
            "the records of one key pass a hidden table's limit of {} bytes: choose a key with more values",
            Padding::MAX_BYTES
        );
        self.bins.push(bin, |bin| {
            bin.extend_from_slice(bytemuck::bytes_of(&header));
            bin.extend_from_slice(key.as_bytes());
            bin.extend_from_slice(&text);
        })
    }

    /// The lengths of the groups' texts. It also has `check` look at the bytes of each bin.
    pub fn measure(&mut self, check: impl Fn(&[u8]) -> Result<()>) -> Result<Lengths> {
        let mut lengths = Lengths::default();
        for bin in 0..self.bins.count() {
            let bytes = self.read(bin)?;
            check(&bytes)?;
            for own in sorted(&bytes).chunk_by(|a, b| a.id == b.id) {
                lengths.add(own[0].key, own.iter().map(|item| item.text.len()).sum());
            }
        }
        Ok(lengths)
    }

    /// The groups of the next bin, or `None` after the last. All come in the order of their ids.
    pub fn next_bin(&mut self) -> Result<Option<Vec<Group>>> {
        let Some(bin) = self.unread.next() else { return Ok(None) };
        let group = |own: &[Item]| Group {
            id: own[0].id,
            key: own[0].key.into(),
            text: own.iter().map(|item| item.text).collect::<Vec<_>>().concat(),
        };
        Ok(Some(sorted(&self.read(bin)?).chunk_by(|a, b| a.id == b.id).map(group).collect()))
    }

    fn read(&mut self, bin: usize) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        self.bins.read(bin, &mut bytes)?;
        Ok(bytes)
    }
}

/// The items of a `bin` by their ids. The sort is stable, so one key's records keep their order.
fn sorted(mut bin: &[u8]) -> Vec<Item<'_>> {
    let next = || {
        let header = bin.split_off(..size_of::<ItemHeader>())?;
        let ItemHeader { id, key_bytes, text_bytes } = bytemuck::pod_read_unaligned(header);
        let key = bin.split_off(..key_bytes as usize)?;
        Some(Item { id, key, text: bin.split_off(..text_bytes as usize)? })
    };
    let mut items: Vec<_> = std::iter::from_fn(next).collect();
    items.sort_by_key(|item| u128::from_be_bytes(item.id));
    items
}
