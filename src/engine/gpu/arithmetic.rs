//! How the shaders see a field, and how their sums become elements again.

use bytemuck::{Pod, Zeroable};

use crate::field::{Coefficients, Element, Field};

/// Bytes on each side of a binary sum, where the edges of neighbouring pieces fall.
const MARGIN: usize = 16;

/// A class of fields and coefficients whose products the same compiled kernels serve.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum KernelFamily {
    /// Characteristic 2, with coefficients of 1, 8 or 16 bits.
    Binary { slot_bits: u32 },
    /// GF(p) for odd p.
    Prime,
    /// GF(p^m) for odd p.
    Extension,
}

/// A field and a kind of coefficients, as the shaders see them: the last members of `Job` in
/// `shaders/job.wgsl`.
#[derive(Debug, Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Arithmetic {
    /// The bits of a coefficient in a query.
    pub coefficient_bits: u32,
    /// The bits of a coefficient, or of one of its digits, as the kernel reads it.
    pub slot_bits: u32,
    element_bytes: u32,
    /// The base of the digits.
    radix: u32,
    /// The digits of a coefficient, and so the lanes of a query.
    pub planes: u32,
    /// How many times a column is read, each time for other digits.
    pub layers: u32,
    characteristic: u32,
    degree: u32,
    modulus: u32,
}

/// How the shaders split an element into digits.
struct ElementDigits {
    radix: u32,
    count: u32,
}

impl ElementDigits {
    fn of(field: &Field) -> Self {
        match (field.characteristic(), field.degree()) {
            // The binary kernels take an element whole.
            (2, _) => Self { radix: 0, count: 1 },
            (_, 1) => Self { radix: 256, count: field.element_bytes() as u32 },
            (p, m) => Self { radix: p, count: m },
        }
    }
}

impl Arithmetic {
    pub fn new(field: &Field, coefficients: Coefficients) -> Self {
        let characteristic = field.characteristic();
        let degree = field.degree();
        let element_bytes = field.element_bytes() as u32;
        let coefficient_bits = coefficients.bytes(field, 8) as u32;
        let slot_bits = match (characteristic, degree) {
            (2, 1) => 1,
            (2, _) => coefficient_bits,
            _ => 8,
        };
        let ElementDigits { radix, count: digits } = ElementDigits::of(field);
        Self {
            coefficient_bits,
            slot_bits,
            element_bytes,
            radix,
            planes: if coefficients == Coefficients::Bits { 1 } else { digits },
            layers: digits.div_ceil(element_bytes),
            characteristic,
            degree,
            modulus: field.modulus(),
        }
    }

    /// This arithmetic with a lane for each bit of a coefficient. Only for characteristic 2.
    pub fn in_bit_planes(self) -> Self {
        Self { planes: self.slot_bits, slot_bits: 1, radix: 2, ..self }
    }

    pub fn family(&self) -> KernelFamily {
        match (self.characteristic, self.degree) {
            (2, _) => KernelFamily::Binary { slot_bits: self.slot_bits },
            (_, 1) => KernelFamily::Prime,
            _ => KernelFamily::Extension,
        }
    }

    /// The rows in a step: those whose coefficients fill one 32-bit word.
    pub fn step_rows(&self) -> usize {
        32 / self.slot_bits as usize
    }

    /// The 32-bit words of sums that make `span` bytes of one answer.
    pub fn sum_words(&self, span: usize) -> usize {
        if self.characteristic == 2 {
            return (span + 2 * MARGIN).div_ceil(4);
        }
        let powers = self.planes + self.layers * self.element_bytes - 1;
        powers as usize * span / self.element_bytes as usize
    }

    /// Reduces one query's `sums` to elements of `field`, and adds them to `answer`.
    pub fn add_sums(&self, field: &Field, sums: &[u32], answer: &mut [u8]) {
        if self.characteristic == 2 {
            return field.add_scaled_row(answer, 1, &bytemuck::cast_slice(sums)[MARGIN..]);
        }
        // Horner's rule, in which the radix is an element: 256 in GF(p), and x in GF(p^m).
        let radix = (self.radix % field.order()) as Element;
        let mut elements = vec![0; field.row_elements(answer.len())];
        for power in sums.chunks(elements.len()).rev() {
            for (element, sum) in elements.iter_mut().zip(power) {
                let digit = (sum % self.characteristic) as Element;
                *element = field.add(field.mul(*element, radix), digit);
            }
        }
        field.add_scaled_row(answer, 1, &field.row_encoding().encode(field, &elements));
    }
}
