//! Arbitrary bytes as row data, in fields whose elements do not hold a whole byte.
//!
//! The bytes are cut into groups. Each group is read as a little-endian integer, and written as its
//! digits in the base of the field's order, lowest first. Each digit is one element of the row.

use super::{Element, Field};
use crate::error::{Result, ensure};

/// How one field writes bytes as its elements.
pub(crate) struct Packing {
    field: Field,
    /// The bytes of data in a group.
    bytes: usize,
    /// The elements that a group is written as.
    digits: usize,
}

/// The digits in base `order` that the largest integer of `bytes` bytes has.
fn digits_for(bytes: usize, order: u32) -> usize {
    let largest = u64::MAX >> (64 - 8 * bytes);
    largest.ilog(order.into()) as usize + 1
}

impl Packing {
    /// The packing whose groups, of 1 to 8 bytes, take the fewest digits for each byte. On a tie the
    /// shorter group wins.
    pub fn new(field: &Field) -> Self {
        let digits = |bytes| digits_for(bytes, field.order());
        let bytes = (1..=8)
            .min_by(|&a, &b| (digits(a) * b).cmp(&(digits(b) * a)))
            .expect("the range is not empty");
        Self { field: field.clone(), bytes, digits: digits(bytes) }
    }

    /// Whether packing changes nothing, because any bytes are valid rows in this field.
    pub fn is_identity(&self) -> bool {
        matches!(self.field.order(), 2 | 256 | 65_536)
    }

    /// The bytes of data that `row_bytes` bytes of packed rows can hold.
    pub fn capacity(&self, row_bytes: usize) -> usize {
        self.field.row_elements(row_bytes) / self.digits * self.bytes
    }

    /// Fills `rows` from `data`, which is `capacity(rows.len())` long. Spare elements are zero.
    pub fn pack(&self, data: &[u8], rows: &mut [u8]) {
        assert_eq!(data.len(), self.capacity(rows.len()));
        if self.is_identity() {
            rows.copy_from_slice(data);
            return;
        }

        rows.fill(0);
        let order = u64::from(self.field.order());
        let width = self.field.element_bytes();
        for (group, digits) in data.chunks(self.bytes).zip(rows.chunks_mut(self.digits * width)) {
            let mut value = group.iter().rfold(0, |value, &byte| value << 8 | u64::from(byte));
            for digit in digits.chunks_mut(width) {
                digit.copy_from_slice(&((value % order) as Element).to_le_bytes()[..width]);
                value /= order;
            }
        }
    }

    /// The inverse of [`Self::pack`]. Fails on digits that no bytes are written as.
    pub fn unpack(&self, rows: &[u8]) -> Result<Vec<u8>> {
        if self.is_identity() {
            return Ok(rows.to_vec());
        }

        let elements = self.field.row_encoding().decode(&self.field, rows);
        let groups = elements.chunks_exact(self.digits);
        // Spare elements are checked too, so that a wrong answer is caught wherever in a block it falls.
        ensure!(
            groups.remainder().iter().all(|&spare| spare == 0),
            Damaged,
            "the padding is not zero"
        );

        let order = u128::from(self.field.order());
        let mut data = Vec::with_capacity(self.capacity(rows.len()));
        for digits in groups {
            let value = digits.iter().rfold(0, |value, &digit| value * order + u128::from(digit));
            ensure!(value >> (8 * self.bytes) == 0, Damaged, "the elements encode no bytes");
            data.extend_from_slice(&value.to_le_bytes()[..self.bytes]);
        }
        Ok(data)
    }
}
