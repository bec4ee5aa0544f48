//! Finite fields of order up to 65,536, and how their elements lie in bytes.
//!
//! Every nonzero element is a power of one generator `g`, so a product is a sum of logarithms. A
//! [`Field`] holds the tables of logarithms and powers, which it fills once by polynomial arithmetic.

mod encoding;
mod modulus;
mod packing;
#[cfg(test)]
mod tests;

use std::{fmt, str::FromStr, sync::Arc};

pub use encoding::{Coefficients, Form};
use modulus::QuotientRing;
pub(crate) use packing::Packing;

use crate::error::{Error, Result, ensure, error};

/// A field element: the integer whose base-p digits are its polynomial's coefficients.
pub type Element = u16;

const MAX_ORDER: u32 = 65_536;

/// The finite field GF(p^m). Clones share their tables.
///
/// Its name is `gf` and the order, with `:modulus=M` after it unless the modulus is the Conway
/// polynomial. Arithmetic may panic on an integer that is not below the order.
///
/// ```
/// let aes: pirx::field::Field = "gf256:modulus=0x11b".parse()?;
/// assert_eq!(aes.mul(0x57, 0x83), 0xc1);
/// # Ok::<(), pirx::Error>(())
/// ```
#[derive(Clone)]
pub struct Field(Arc<Tables>);

/// The logarithms and powers of a generator `g`. Its *period* is the field's order less one.
struct Tables {
    ring: QuotientRing,
    modulus_kind: ModulusKind,
    /// The logarithm of each element. That of zero points at the zeros in `exp`, so that a product
    /// needs no branch.
    log: Vec<u32>,
    /// The powers of `g` for two periods, so that a sum of logarithms needs no reducing, then zeros.
    exp: Vec<Element>,
    /// Zech's logarithms `log(1 + g^i)`, for two periods. They spare adding digit by digit, so prime
    /// and binary fields, which add in one step, have none.
    zech: Vec<u32>,
}

/// Whether a field's modulus is the default one, which its name leaves out.
#[derive(PartialEq, Eq)]
enum ModulusKind {
    Conway,
    Custom,
}

impl Field {
    /// The field of `order` elements, modulo its Conway polynomial.
    pub fn new(order: u32) -> Result<Self> {
        let (p, m) = prime_power(order)?;
        Ok(Self::from_ring(QuotientRing::conway(p, m), ModulusKind::Conway))
    }

    /// The field of `order` elements, modulo `modulus`: a monic irreducible polynomial, written as
    /// the integer whose base-p digits are its coefficients.
    pub fn with_modulus(order: u32, modulus: u32) -> Result<Self> {
        let (p, m) = prime_power(order)?;
        ensure!(
            modulus / order == 1,
            Invalid,
            "the modulus {modulus} is not monic of degree {m}: for gf{order} it lies from {order} to {}",
            2 * order - 1
        );

        let ring = QuotientRing { p, m, modulus };
        let conway = QuotientRing::conway(p, m);
        if let Some(factor) = ring.factor() {
            return Err(error!(
                Invalid,
                "the modulus {modulus} is reducible over gf{p}: {factor} divides it; the default for gf{order} is {}",
                conway.modulus
            ));
        }

        // Every modulus of degree 1 gives the same integers modulo p.
        if m == 1 || ring == conway {
            return Ok(Self::from_ring(conway, ModulusKind::Conway));
        }
        Ok(Self::from_ring(ring, ModulusKind::Custom))
    }

    /// Fills the tables of `ring`, whose modulus must be irreducible.
    fn from_ring(ring: QuotientRing, modulus_kind: ModulusKind) -> Self {
        let period = ring.order() as usize - 1;
        let generator = ring.generator();

        let mut log = vec![2 * period as u32; period + 1];
        let mut exp = vec![0; 4 * period + 1];
        let mut power = 1;
        for i in 0..period {
            log[power as usize] = i as u32;
            exp[i] = power as Element;
            exp[i + period] = power as Element;
            power = ring.mul(power, generator);
        }

        let adds_by_digits = ring.p > 2 && ring.m > 1;
        let zech = if adds_by_digits {
            exp[..2 * period].iter().map(|&a| log[ring.add(a.into(), 1) as usize]).collect()
        } else {
            Vec::new()
        };
        Self(Arc::new(Tables { ring, modulus_kind, log, exp, zech }))
    }

    /// The number of elements, p^m.
    #[inline]
    pub fn order(&self) -> u32 {
        self.0.log.len() as u32
    }

    /// The prime p.
    #[inline]
    pub fn characteristic(&self) -> u32 {
        self.0.ring.p
    }

    /// The degree m over the prime field.
    #[inline]
    pub fn degree(&self) -> u32 {
        self.0.ring.m
    }

    /// The polynomial that products are reduced by, as the integer whose base-p digits are its coefficients.
    pub fn modulus(&self) -> u32 {
        self.0.ring.modulus
    }

    /// An element whose powers are all the nonzero ones.
    pub(crate) fn primitive(&self) -> Element {
        self.0.exp[1]
    }

    /// `value` as an element, or an error if the field has no such element.
    pub fn element(&self, value: u64) -> Result<Element> {
        ensure!(
            value < self.order().into(),
            Invalid,
            "{value} is outside {self}, whose elements are 0 to {}",
            self.order() - 1
        );
        Ok(value as Element)
    }

    /// `a + b`.
    #[inline]
    pub fn add(&self, a: Element, b: Element) -> Element {
        let Tables { ring, log, exp, zech, .. } = &*self.0;
        if zech.is_empty() {
            return ring.add(a.into(), b.into()) as Element;
        }
        if a == 0 || b == 0 {
            return a | b;
        }

        // `a + b = a · (1 + b/a)`. Adding one period keeps the logarithm of `b/a` positive.
        let log_a = log[a as usize] as usize;
        let log_b = log[b as usize] as usize;
        let period = zech.len() / 2;
        exp[log_a + zech[log_b + period - log_a] as usize]
    }

    /// `−a`.
    #[inline]
    pub fn neg(&self, a: Element) -> Element {
        self.mul(a, (self.characteristic() - 1) as Element)
    }

    /// `a − b`.
    #[inline]
    pub fn sub(&self, a: Element, b: Element) -> Element {
        self.add(a, self.neg(b))
    }

    /// `a · b`.
    #[inline]
    pub fn mul(&self, a: Element, b: Element) -> Element {
        self.times(a)(b)
    }

    /// Multiplication by `a`, with all that does not depend on the other factor done once.
    #[inline]
    fn times(&self, a: Element) -> impl Fn(Element) -> Element {
        let log = &self.0.log[..];
        let exp = &self.0.exp[log[a as usize] as usize..];
        move |b| exp[log[b as usize] as usize]
    }

    /// `1 / a`, or `None` for zero.
    pub fn inv(&self, a: Element) -> Option<Element> {
        (a != 0).then(|| self.0.exp[(self.order() - 1 - self.0.log[a as usize]) as usize])
    }

    /// `a` to the power `exponent`, where `0^0` is 1.
    pub fn pow(&self, a: Element, exponent: u64) -> Element {
        if a == 0 {
            return Element::from(exponent == 0);
        }
        let period = u64::from(self.order() - 1);
        let log = u64::from(self.0.log[a as usize]);
        self.0.exp[(log * (exponent % period) % period) as usize]
    }

    /// `sum += scale · terms`, element by element.
    pub(crate) fn add_scaled(&self, sum: &mut [Element], scale: Element, terms: &[Element]) {
        let pairs = sum.iter_mut().zip(terms);
        let times = self.times(scale);
        match (self.characteristic(), scale) {
            (_, 0) => {}
            (2, 1) => pairs.for_each(|(sum, term)| *sum ^= term),
            (2, _) => pairs.for_each(|(sum, &term)| *sum ^= times(term)),
            _ => pairs.for_each(|(sum, &term)| *sum = self.add(*sum, times(term))),
        }
    }
}

/// The prime `p` and the exponent `m` for which `order` is `p^m`.
fn prime_power(order: u32) -> Result<(u32, u32)> {
    ensure!(
        (2..=MAX_ORDER).contains(&order),
        Invalid,
        "gf{order} is past the limits: a field's order is from 2 to {MAX_ORDER}"
    );
    match modulus::prime_factors(order)[..] {
        [p] => Ok((p, order.ilog(p))),
        _ => Err(error!(
            Invalid,
            "there is no field gf{order}: {order} is not a prime power, as 2, 13, 81 and 256 are"
        )),
    }
}

impl Default for Field {
    /// GF(256).
    fn default() -> Self {
        Self::from_ring(QuotientRing::conway(2, 8), ModulusKind::Conway)
    }
}

impl PartialEq for Field {
    fn eq(&self, other: &Self) -> bool {
        self.0.ring == other.0.ring
    }
}

impl Eq for Field {}

impl fmt::Display for Field {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "gf{}", self.order())?;
        if self.0.modulus_kind == ModulusKind::Custom {
            write!(f, ":modulus={}", self.modulus())?;
        }
        Ok(())
    }
}

impl fmt::Debug for Field {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl FromStr for Field {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let malformed = || {
            error!(
                Invalid,
                "{name:?} is not a field: write gf and an order up to {MAX_ORDER}, as in gf256 or gf256:modulus=0x11b"
            )
        };
        let number = |text: &str| parse_number(text).ok_or_else(malformed);

        let lower = name.trim().to_ascii_lowercase();
        let rest = lower.strip_prefix("gf").ok_or_else(malformed)?;
        match rest.split_once(":modulus=") {
            Some((order, modulus)) => Self::with_modulus(number(order)?, number(modulus)?),
            None => Self::new(number(rest)?),
        }
    }
}

/// A number in decimal, or in hexadecimal after `0x`.
fn parse_number(text: &str) -> Option<u32> {
    match text.strip_prefix("0x") {
        Some(hex) => u32::from_str_radix(hex, 16).ok(),
        None => text.parse().ok(),
    }
}
