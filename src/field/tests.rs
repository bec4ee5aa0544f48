//! Finite fields, against the axioms and published values, and how their elements are packed.

use rand::RngExt;

use super::*;
use crate::testing::{self, field};

#[test]
fn every_field_obeys_the_axioms() {
    let mut rng = testing::rng(1);
    for f in testing::fields() {
        for _ in 0..500 {
            let [a, b, c] = [(); 3].map(|()| rng.random_range(0..f.order()) as Element);
            assert_eq!(f.add(a, b), f.add(b, a));
            assert_eq!(f.add(f.add(a, b), c), f.add(a, f.add(b, c)));
            assert_eq!(f.mul(f.mul(a, b), c), f.mul(a, f.mul(b, c)));
            assert_eq!(f.mul(a, f.add(b, c)), f.add(f.mul(a, b), f.mul(a, c)));
            assert_eq!((f.add(a, 0), f.mul(a, 1), f.add(a, f.neg(a))), (a, a, 0));
            assert_eq!(f.inv(a).map(|inverse| f.mul(a, inverse)), (a != 0).then_some(1));
            assert_eq!(f.pow(a, f.order().into()), a);
            assert_eq!(u32::from(f.add(a, b)), f.0.ring.add(a.into(), b.into()));
            assert_eq!(u32::from(f.mul(a, b)), f.0.ring.mul(a.into(), b.into()));
        }
    }
}

/// From Lübeck's tables of Conway polynomials, highest coefficient first.
#[test]
fn default_moduli_are_the_published_conway_polynomials() {
    let binary = [
        0x3, 0x7, 0xB, 0x13, 0x25, 0x5B, 0x83, 0x11D, 0x211, 0x46F, 0x805, 0x10EB, 0x201B, 0x40A9,
        0x8035, 0x1002D,
    ];
    for (w, modulus) in (1..).zip(binary) {
        assert_eq!(field(1 << w).modulus(), modulus, "GF(2^{w})");
    }
    let odd: [(u32, &[u32]); 9] = [
        (3, &[1, 2, 2]),
        (3, &[1, 0, 2, 1]),
        (3, &[1, 2, 0, 0, 2]),
        (3, &[1, 0, 2, 0, 1, 2, 2]),
        (5, &[1, 4, 2]),
        (5, &[1, 0, 3, 3]),
        (7, &[1, 6, 3]),
        (11, &[1, 7, 2]),
        (13, &[1, 12, 2]),
    ];
    for (p, coefficients) in odd {
        let modulus = coefficients.iter().fold(0, |sum, c| sum * p + c);
        assert_eq!(field(p.pow(coefficients.len() as u32 - 1)).modulus(), modulus);
    }
}

/// FIPS 197, sections 4.2 and 4.2.1.
#[test]
fn products_match_the_aes_standard() {
    let aes = Field::with_modulus(256, 0x11B).unwrap();
    assert_eq!(aes.mul(0x57, 0x83), 0xC1);
    assert_eq!(aes.mul(0x57, 0x13), 0xFE);
}

#[test]
fn prime_fields_are_the_integers_modulo_p() {
    for p in [3, 13, 251, 257, 65_521] {
        let f = field(p);
        let a = p - 1;
        let b = p / 2 + 1;
        assert_eq!(u32::from(f.mul(a as u16, b as u16)), a * b % p);
        assert_eq!(u32::from(f.add(a as u16, b as u16)), (a + b) % p);
    }
}

/// Gauss's count of monic irreducible polynomials.
#[test]
fn exactly_the_irreducible_moduli_are_accepted() {
    for (order, count) in [(16, 3), (256, 30), (9, 3), (81, 18), (125, 40)] {
        let accepted = (0..3 * order).filter(|&m| Field::with_modulus(order, m).is_ok());
        assert_eq!(accepted.count(), count, "gf{order}");
    }
}

#[test]
fn names_round_trip_and_bad_ones_say_why() {
    for f in testing::fields() {
        assert_eq!(f.to_string().parse::<Field>().unwrap(), f);
    }
    for (name, cause) in [
        ("gf12", "not a prime power"),
        ("gf65537", "from 2 to 65536"),
        ("gf1", "from 2 to 65536"),
        ("gf256:modulus=0x101", "reducible"),
        ("gf256:modulus=7", "not monic of degree 8"),
        ("256", "write gf and an order"),
    ] {
        testing::assert_fails(name.parse::<Field>(), cause);
    }
}

#[test]
fn any_bytes_survive_packing() {
    let mut rng = testing::rng(2);
    for f in testing::fields() {
        let packing = Packing::new(&f);
        let mut rows = vec![0; 202];
        let mut data = vec![0xFF; packing.capacity(rows.len())];
        rng.fill(&mut data[8..]);
        packing.pack(&data, &mut rows);
        f.validate_row(&rows).unwrap();
        assert_eq!(packing.unpack(&rows).unwrap(), data, "{f}");
    }
    testing::assert_fails(Packing::new(&field(251)).unpack(&[250; 9]), "encode no bytes");
    testing::assert_fails(Packing::new(&field(16)).unpack(&[0, 0, 1]), "padding is not zero");
}

#[test]
fn coefficients_outside_the_field_are_refused() {
    let validate =
        |order, bytes: &[u8], count| Coefficients::Field.validate(&field(order), bytes, count);
    testing::assert_fails(validate(13, &[1, 13], 2), "13 is outside gf13");
    testing::assert_fails(validate(257, &[1, 1], 1), "257 is outside gf257");
    testing::assert_fails(validate(257, &[1], 1), "take 2 bytes");
    testing::assert_fails(Coefficients::Bits.validate(&field(2), &[8], 3), "pad with zeros");
}
