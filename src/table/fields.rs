//! A record as it is stored: a list of byte strings.

use crate::error::{Result, ensure, error};

/// One record as a list of byte strings: the cells of a CSV row, the text of a JSON value, a line, a file's
/// path and content, or the bytes of a raw record. One value is reused from record to record.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Fields {
    /// All the fields, back to back.
    bytes: Vec<u8>,
    /// Where each ends in `bytes`.
    ends: Vec<usize>,
}

impl Fields {
    pub fn clear(&mut self) {
        self.bytes.clear();
        self.ends.clear();
    }

    pub fn push(&mut self, field: &[u8]) {
        self.bytes.extend_from_slice(field);
        self.ends.push(self.bytes.len());
    }

    /// Adds a field that `write` appends in place. It must leave the earlier bytes alone.
    pub fn push_with<T>(&mut self, write: impl FnOnce(&mut Vec<u8>) -> T) -> T {
        let result = write(&mut self.bytes);
        self.ends.push(self.bytes.len());
        result
    }

    /// The number of fields.
    pub fn len(&self) -> usize {
        self.ends.len()
    }

    /// The length of all fields together.
    pub fn bytes(&self) -> usize {
        self.bytes.len()
    }

    /// The field at `index`, which is empty if `index` is past the last.
    pub fn get(&self, index: usize) -> &[u8] {
        let Some(&end) = self.ends.get(index) else { return &[] };
        &self.bytes[index.checked_sub(1).map_or(0, |before| self.ends[before])..end]
    }

    pub fn text(&self, index: usize) -> Result<&str> {
        str::from_utf8(self.get(index))
            .map_err(|e| error!(Invalid, "a record is not text: {e}").with_source(e))
    }

    pub fn iter(&self) -> impl Iterator<Item = &[u8]> {
        (0..self.len()).map(|index| self.get(index))
    }

    /// Appends the record to `out`: the number of fields, then each after its length. The number is
    /// never 0, which is how a block's padding begins.
    #[cfg(feature = "shares")]
    pub fn encode(&self, out: &mut Vec<u8>) {
        let count = self.len().max(1);
        write_number(count, out);
        for field in (0..count).map(|index| self.get(index)) {
            write_number(field.len(), out);
            out.extend_from_slice(field);
        }
    }

    /// Replaces these fields with the next record, which it takes off `data`. Returns `false` at
    /// the padding or the end.
    pub fn decode(&mut self, data: &mut &[u8]) -> Result<bool> {
        self.clear();
        if data.first().is_none_or(|&byte| byte == 0) {
            return Ok(false);
        }
        for _ in 0..read_number(data)? {
            let length = read_number(data)?;
            self.take(data, length)?;
        }
        Ok(true)
    }

    /// Adds the first `length` bytes of `data` as a field, and takes them off.
    pub(super) fn take(&mut self, data: &mut &[u8], length: usize) -> Result<()> {
        let field = data.split_off(..length);
        self.push(field.ok_or_else(|| error!(Damaged, "a record runs past its block"))?);
        Ok(())
    }
}

impl<'a> FromIterator<&'a [u8]> for Fields {
    fn from_iter<T: IntoIterator<Item = &'a [u8]>>(all: T) -> Self {
        let mut fields = Self::default();
        all.into_iter().for_each(|field| fields.push(field));
        fields
    }
}

/// Appends `number` to `out` as LEB128: seven bits a byte, lowest first, with the top bit
/// set on all but the last.
pub(crate) fn write_number(mut number: usize, out: &mut Vec<u8>) {
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}

/// Takes a number that [`write_number`] wrote off the front of `data`. It may have up to four bytes.
pub(super) fn read_number(data: &mut &[u8]) -> Result<usize> {
    let mut number = 0;
    for shift in [0, 7, 14, 21] {
        ensure!(!data.is_empty(), Damaged, "a record runs past its block");
        let byte = data[0];
        *data = &data[1..];
        number |= usize::from(byte & 0x7F) << shift;
        if byte < 0x80 {
            return Ok(number);
        }
    }
    Err(error!(Damaged, "a length in a record takes more than 4 bytes"))
}
