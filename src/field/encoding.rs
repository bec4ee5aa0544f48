//! Elements as bytes: in a row of a share, and as the coefficients of a query.
//!
//! An element takes one byte or two, and a vector of zeros and ones can take a bit for each. Rows
//! and queries share these encodings, which [`Coefficients`] names.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::{Element, Field};
use crate::error::{Result, ensure};

/// How a query's coefficients are written.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Coefficients {
    /// Any elements: one byte each up to order 256, else two, little-endian.
    #[default]
    Field,
    /// Zeros and ones, eight to a byte, lowest bit first.
    Bits,
}

impl fmt::Display for Coefficients {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Field => "field",
            Self::Bits => "bits",
        })
    }
}

impl Coefficients {
    /// The bytes that `count` coefficients take.
    pub fn bytes(self, field: &Field, count: usize) -> usize {
        match self {
            Self::Field => count * field.element_bytes(),
            Self::Bits => count.div_ceil(8),
        }
    }

    /// The coefficient at `index` in `bytes`. It may lie outside the field unless `bytes` was validated.
    #[inline]
    pub(crate) fn get(self, field: &Field, bytes: &[u8], index: usize) -> Element {
        match (self, field.element_bytes()) {
            (Self::Bits, _) => (bytes[index / 8] >> (index % 8) & 1).into(),
            (Self::Field, 1) => bytes[index].into(),
            (Self::Field, _) => Element::from_le_bytes([bytes[2 * index], bytes[2 * index + 1]]),
        }
    }

    /// Writes values as bytes. Each must be one that these coefficients can hold.
    pub fn encode(self, field: &Field, values: &[Element]) -> Vec<u8> {
        let byte = |bits: &[Element]| bits.iter().rfold(0, |byte, &bit| byte << 1 | bit as u8);
        match (self, field.element_bytes()) {
            (Self::Bits, _) => values.chunks(8).map(byte).collect(),
            (Self::Field, 1) => values.iter().map(|&value| value as u8).collect(),
            (Self::Field, _) => values.iter().flat_map(|value| value.to_le_bytes()).collect(),
        }
    }

    /// The coefficients at the indices `places` in `bytes`, encoded as a vector of their own.
    pub(crate) fn gather(
        self,
        field: &Field,
        bytes: &[u8],
        places: impl ExactSizeIterator<Item = usize>,
    ) -> Vec<u8> {
        let mut gathered = vec![0; self.bytes(field, places.len())];
        let width = field.element_bytes();
        for (index, value) in places.map(|place| self.get(field, bytes, place)).enumerate() {
            match (self, width) {
                (Self::Bits, _) => gathered[index / 8] |= (value as u8) << (index % 8),
                (Self::Field, 1) => gathered[index] = value as u8,
                (Self::Field, _) => gathered.as_chunks_mut().0[index] = value.to_le_bytes(),
            }
        }
        gathered
    }

    /// Every integer in `bytes`, a last byte's padding bits included.
    pub fn decode(self, field: &Field, bytes: &[u8]) -> Vec<Element> {
        let count = match self {
            Self::Field => bytes.len() / field.element_bytes(),
            Self::Bits => bytes.len() * 8,
        };
        let mut values = vec![0; count];
        self.decode_into(field, bytes, &mut values);
        values
    }

    /// [`Self::decode`] into the start of `values`, which must have room. Returns the number decoded.
    pub(crate) fn decode_into(self, field: &Field, bytes: &[u8], values: &mut [Element]) -> usize {
        match (self, field.element_bytes()) {
            (Self::Bits, _) => {
                for (values, byte) in values.as_chunks_mut::<8>().0.iter_mut().zip(bytes) {
                    *values = std::array::from_fn(|bit| (byte >> bit & 1).into());
                }
                bytes.len() * 8
            }
            (Self::Field, 1) => {
                values.iter_mut().zip(bytes).for_each(|(value, &byte)| *value = byte.into());
                bytes.len()
            }
            (Self::Field, _) => {
                let pairs = values.iter_mut().zip(bytes.as_chunks().0);
                pairs.for_each(|(value, &pair)| *value = Element::from_le_bytes(pair));
                bytes.len() / 2
            }
        }
    }

    /// Checks that `bytes` is exactly `count` coefficients, each in the field, padded with zeros.
    pub fn validate(self, field: &Field, bytes: &[u8], count: usize) -> Result<()> {
        let expected = self.bytes(field, count);
        ensure!(
            bytes.len() == expected,
            Invalid,
            "{count} {self} coefficients take {expected} bytes, not {}",
            bytes.len()
        );

        match self {
            Self::Bits => ensure!(
                count.is_multiple_of(8) || bytes[count / 8] >> (count % 8) == 0,
                Invalid,
                "a bit is set past the last of {count} coefficients: pad with zeros"
            ),
            Self::Field => check_elements(field, bytes)?,
        }
        Ok(())
    }
}

/// Checks that each [`Coefficients::Field`] coefficient in `bytes` is below the order of `field`.
fn check_elements(field: &Field, bytes: &[u8]) -> Result<()> {
    let largest = match field.order() {
        // These fields have an element for every pattern of bits.
        256 | 65_536 => return Ok(()),
        ..256 => bytes.iter().copied().fold(0, u8::max).into(),
        _ => bytes.as_chunks().0.iter().map(|&pair| u16::from_le_bytes(pair)).fold(0, u16::max),
    };
    field.element(largest.into())?;
    Ok(())
}

/// How a query is written: its kind of coefficients and its stripes. Queries of one form can share a product.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Form {
    /// How the coefficients are written.
    pub coefficients: Coefficients,
    /// The pieces that each row is cut into. Coefficient `r·stripes + s` multiplies piece `s` of
    /// row `r`.
    pub stripes: usize,
}

impl Default for Form {
    fn default() -> Self {
        Self::new(Coefficients::Field, 1)
    }
}

impl Form {
    /// The form whose queries are written as `coefficients` and cut each row into `stripes` pieces.
    pub fn new(coefficients: Coefficients, stripes: usize) -> Self {
        Self { coefficients, stripes }
    }

    /// The bytes in one query to a share of `rows` rows.
    pub fn query_bytes(self, field: &Field, rows: usize) -> usize {
        self.coefficients.bytes(field, rows * self.stripes)
    }

    /// The bytes in one stripe of a row of `row_bytes` bytes, and so in one answer.
    ///
    /// # Panics
    /// If there are no stripes.
    pub fn piece_bytes(self, field: &Field, row_bytes: usize) -> usize {
        row_bytes.div_ceil(self.stripes).next_multiple_of(field.element_bytes())
    }
}

impl Field {
    /// The bytes of a [`Coefficients::Field`] coefficient: 1 up to order 256, else 2.
    #[inline]
    pub fn element_bytes(&self) -> usize {
        if self.order() <= 256 { 1 } else { 2 }
    }

    /// How rows and answers hold elements: as packed bits in GF(2), else as field coefficients do.
    pub fn row_encoding(&self) -> Coefficients {
        if self.order() == 2 { Coefficients::Bits } else { Coefficients::Field }
    }

    /// The number of elements in a row of `row_bytes` bytes.
    pub(crate) fn row_elements(&self, row_bytes: usize) -> usize {
        if self.order() == 2 { row_bytes * 8 } else { row_bytes / self.element_bytes() }
    }

    /// Checks that `row` holds whole elements of this field and nothing else.
    pub(crate) fn validate_row(&self, row: &[u8]) -> Result<()> {
        self.row_encoding().validate(self, row, self.row_elements(row.len()))
    }

    /// `sum += scale · row`, an element at a time. A shorter `row` is padded with zeros.
    pub(crate) fn add_scaled_row(&self, sum: &mut [u8], scale: Element, row: &[u8]) {
        let width = self.element_bytes();
        let times = self.times(scale);
        match (self.characteristic(), scale) {
            (_, 0) => {}
            (2, 1) => sum.iter_mut().zip(row).for_each(|(sum, term)| *sum ^= term),
            (2, _) => update(width, sum, row, |sum, term| sum ^ times(term)),
            _ => update(width, sum, row, |sum, term| self.add(sum, times(term))),
        }
    }
}

/// Sets `sum[i] = step(sum[i], row[i])` for each element, where an element takes `width` bytes.
fn update(width: usize, sum: &mut [u8], row: &[u8], step: impl Fn(Element, Element) -> Element) {
    if width == 1 {
        for (sum, &term) in sum.iter_mut().zip(row) {
            *sum = step((*sum).into(), term.into()) as u8;
        }
    } else {
        for (sum, &term) in sum.as_chunks_mut().0.iter_mut().zip(row.as_chunks().0) {
            *sum = step(u16::from_le_bytes(*sum), u16::from_le_bytes(term)).to_le_bytes();
        }
    }
}
