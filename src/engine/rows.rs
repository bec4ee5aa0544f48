//! The matrix `W` that queries multiply.

use memmap2::MmapMut;

use crate::{
    error::{Error, Result, ensure, error},
    field::Field,
};

#[cfg(test)]
thread_local! {
    /// The pieces that this thread has read, by which tests measure work.
    pub(super) static PIECES_READ: std::cell::Cell<usize> = const { std::cell::Cell::new(0) };
}

/// Rows of equal length over a field, in memory of their own.
pub struct Rows {
    field: Field,
    count: usize,
    row_bytes: usize,
    bytes: MmapMut,
}

impl Rows {
    /// A copy of `bytes`, cut into rows. Elements lie as [`Field::row_encoding`] says.
    pub fn new(field: &Field, row_bytes: usize, bytes: &[u8]) -> Result<Self> {
        ensure!(
            bytes.len().is_multiple_of(row_bytes),
            Invalid,
            "{} bytes are not whole rows of {row_bytes}",
            bytes.len()
        );
        Self::fill(field, bytes.len() / row_bytes.max(1), row_bytes, |rows| {
            rows.copy_from_slice(bytes);
            Ok(())
        })
    }

    /// `count` rows of `row_bytes` bytes, which `write` fills in place, starting from zeros.
    pub fn fill(
        field: &Field,
        count: usize,
        row_bytes: usize,
        write: impl FnOnce(&mut [u8]) -> Result<()>,
    ) -> Result<Self> {
        ensure!(
            count > 0 && row_bytes > 0,
            Invalid,
            "there must be at least one row of one element"
        );
        ensure!(
            row_bytes.is_multiple_of(field.element_bytes()),
            Invalid,
            "a row of {row_bytes} bytes is not whole elements of {field}, which take 2 bytes each"
        );
        let length = count.checked_mul(row_bytes).ok_or_else(|| {
            error!(Invalid, "{count} rows of {row_bytes} bytes cannot be addressed")
        })?;
        let mut bytes = MmapMut::map_anon(length)
            .map_err(|e| Error::io(format!("cannot allocate {length} bytes for the rows"), &e))?;
        // With small pages every row of a panel costs a TLB miss. Huge ones are only quicker, so a refusal is no error.
        #[cfg(target_os = "linux")]
        bytes.advise(memmap2::Advice::HugePage).ok();
        write(&mut bytes)?;
        field.validate_row(&bytes)?;
        Ok(Self { field: field.clone(), count, row_bytes, bytes })
    }

    /// The field of the elements.
    pub fn field(&self) -> &Field {
        &self.field
    }

    /// The number of rows.
    pub fn count(&self) -> usize {
        self.count
    }

    /// The length of each row.
    pub fn row_bytes(&self) -> usize {
        self.row_bytes
    }

    /// The rows, back to back.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// The piece that coefficient `index` multiplies, without its padding.
    #[inline]
    pub(super) fn piece(&self, index: usize, stripes: usize, piece_bytes: usize) -> &[u8] {
        #[cfg(test)]
        PIECES_READ.set(PIECES_READ.get() + 1);
        if stripes == 1 {
            return &self.bytes[index * self.row_bytes..][..self.row_bytes];
        }
        let row = &self.bytes[index / stripes * self.row_bytes..][..self.row_bytes];
        let rest = row.get(index % stripes * piece_bytes..).unwrap_or_default();
        &rest[..piece_bytes.min(rest.len())]
    }
}

impl std::fmt::Debug for Rows {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} rows of {} bytes over {}", self.count(), self.row_bytes, self.field)
    }
}
