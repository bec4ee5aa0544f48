//! Fences: the points at which a table of rules, sorted along a line of byte strings, is cut into blocks.

use std::ops::Range;

use super::fields::{read_number, write_number};
use crate::error::{Result, ensure, error};

/// The most bytes that a layer's fences may take in memory. A few stored bytes can repeat
/// all of a long fence.
pub(crate) const MAX_EXPANDED_BYTES: usize = 256 << 20;

/// A layer's fences, in ascending order. Block `b` holds the points from fence `b − 1` up to fence `b`.
pub(crate) struct Fences {
    /// All the fences, back to back.
    bytes: Vec<u8>,
    /// Where each lies in `bytes`.
    bounds: Vec<Range<u32>>,
}

impl Fences {
    /// Reads the fences in `stored`, where [`write_change`] wrote each as a change to the one before.
    pub fn read(mut stored: &[u8]) -> Result<Self> {
        let mut fences = Self { bytes: Vec::new(), bounds: Vec::new() };
        let mut fence = Vec::new();
        while !stored.is_empty() {
            read_change(&mut stored, &mut fence)?;
            let start = fences.bytes.len();
            let before = fences.bounds.last();
            ensure!(
                before.map_or(&[][..], |bounds| fences.at(bounds)) < &fence[..],
                Damaged,
                "its fences are out of order"
            );
            ensure!(
                start + fence.len() <= MAX_EXPANDED_BYTES,
                Damaged,
                "its fences pass the limit of {MAX_EXPANDED_BYTES} bytes"
            );
            fences.bytes.extend(&fence);
            fences.bounds.push(start as u32..fences.bytes.len() as u32);
        }
        Ok(fences)
    }

    fn at(&self, bounds: &Range<u32>) -> &[u8] {
        &self.bytes[bounds.start as usize..bounds.end as usize]
    }

    /// The number of blocks that the fences cut the line into.
    pub fn blocks(&self) -> usize {
        self.bounds.len() + 1
    }

    /// The number of the block that `point` lies in.
    pub fn locate(&self, point: &[u8]) -> usize {
        self.bounds.partition_point(|bounds| self.at(bounds) <= point)
    }
}

/// The length of the longest prefix that `a` and `b` have in common.
pub(crate) fn shared(a: &[u8], b: &[u8]) -> usize {
    a.iter().zip(b).take_while(|(a, b)| a == b).count()
}

/// Appends `point` to `out` as a change to `before`: how many bytes it keeps, how many
/// follow, and those bytes.
pub(crate) fn write_change(before: &[u8], point: &[u8], out: &mut Vec<u8>) {
    let kept = shared(before, point);
    write_number(kept, out);
    write_number(point.len() - kept, out);
    out.extend_from_slice(&point[kept..]);
}

/// Takes what [`write_change`] wrote off the front of `stored`, and applies that change to `point`.
pub(crate) fn read_change(stored: &mut &[u8], point: &mut Vec<u8>) -> Result<()> {
    let malformed = || error!(Damaged, "a point in it is malformed");
    let kept =
        read_number(stored).ok().filter(|&kept| kept <= point.len()).ok_or_else(malformed)?;
    let length = read_number(stored).map_err(|_| malformed())?;
    let added = stored.split_off(..length).ok_or_else(malformed)?;
    point.truncate(kept);
    point.extend_from_slice(added);
    Ok(())
}
