//! Extension fields, against the axioms, the definitions and published values.

use itertools::{Itertools, iproduct, repeat_n};
use rand::rngs::StdRng;

use super::*;
use crate::testing::{assert_fails, elements, field, fields, rng};

fn random(rng: &mut StdRng, extension: &Extension) -> Scalar {
    extension.scalar(&elements(rng, extension.base().order(), extension.degree())).unwrap()
}

fn extensions() -> impl Iterator<Item = Extension> {
    iproduct!(fields(), (1..=8).chain([MAX_DEGREE]))
        .map(|(base, degree)| Extension::new(&base, degree).unwrap())
}

#[test]
fn every_extension_obeys_the_field_axioms() {
    let mut rng = rng(1);
    for e in extensions() {
        let [a, b, c] = array::from_fn(|_| random(&mut rng, &e));
        assert_eq!(e.mul(a, b), e.mul(b, a));
        assert_eq!(e.mul(e.mul(a, b), c), e.mul(a, e.mul(b, c)));
        assert_eq!(e.mul(a, e.add(b, c)), e.add(e.mul(a, b), e.mul(a, c)));
        assert_eq!(e.add(e.sub(a, b), b), a);
        assert_eq!(e.inv(a).map(|i| e.mul(a, i)), (a != Scalar::ZERO).then_some(Scalar::ONE));
    }
}

#[test]
fn frobenius_and_norms_are_the_powers_that_define_them() {
    let mut rng = rng(2);
    for e in extensions() {
        let a = random(&mut rng, &e);
        let q = u64::from(e.base().order());
        assert_eq!(e.frobenius(a), e.pow(a, q));
        assert_eq!(e.partial_norm(a, 3), e.pow(a, 1 + q + q * q));
        assert_eq!(e.partial_norm(a, e.degree()), Scalar::constant(e.norm(a)));
        assert_eq!(e.norm(e.root()), e.base().primitive());
    }
}

#[test]
fn the_aes_field_as_an_extension_has_the_published_product_and_inverse() {
    let aes = Extension::with_modulus(&field(2), &[1, 1, 0, 1, 1, 0, 0, 0, 1]).unwrap();
    let byte = |value: Element| aes.scalar(&(0..8).map(|i| value >> i & 1).collect_vec()).unwrap();
    assert_eq!(aes.mul(byte(0x57), byte(0x83)), byte(0xc1));
    assert_eq!(aes.inv(byte(0x53)), Some(byte(0xca)));
}

#[test]
fn as_many_moduli_are_accepted_as_gauss_counts() {
    for (order, degree, irreducible) in [(2, 8, 30), (3, 6, 116), (4, 4, 60), (9, 2, 36), (5, 1, 5)]
    {
        let base = field(order.into());
        let monic = repeat_n(0..order, degree).chain(iter::once(1..2)).multi_cartesian_product();
        let accepted = monic.filter(|modulus| Extension::with_modulus(&base, modulus).is_ok());
        assert_eq!(accepted.count(), irreducible);
    }
}

/// Shares on disk were encoded with these, so they can never change.
#[test]
fn the_default_moduli_stay_as_they_are() {
    let modulus = |order, degree| Extension::new(&field(order), degree).unwrap().modulus().to_vec();
    assert_eq!(modulus(256, 2), [2, 164, 1]);
    assert_eq!(modulus(256, 3), [2, 191, 134, 1]);
    assert_eq!(modulus(13, 4), [2, 11, 2, 2, 1]);
    assert_eq!(modulus(65_536, 8), [2, 29421, 19536, 944, 42562, 31732, 56128, 58587, 1]);
}

#[test]
fn a_matrix_form_holds_the_coordinates_in_the_chosen_basis() {
    let mut rng = rng(3);
    for e in extensions() {
        let bases =
            iter::repeat_with(|| (0..e.degree()).map(|_| random(&mut rng, &e)).collect_vec());
        let basis = bases.take(100).find(|basis| e.clone().with_basis(basis).is_ok()).unwrap();
        let e = e.with_basis(&basis).unwrap();

        let vector = [(); 3].map(|()| random(&mut rng, &e));
        let form = e.matrix_form(&vector);
        for (j, &entry) in vector.iter().enumerate() {
            let terms =
                basis.iter().zip(form.column(j)).map(|(&b, c)| e.mul(b, Scalar::constant(c)));
            assert_eq!(terms.fold(Scalar::ZERO, |sum, term| e.add(sum, term)), entry);
        }
        assert_eq!(e.vector(&form).unwrap(), vector);
        assert_eq!(e.basis(), basis);
    }
}

#[test]
fn bad_arguments_say_why() {
    let base = field(3);
    assert_fails(Extension::new(&base, 0), "from 1 to the limit of 16, not 0");
    assert_fails(Extension::new(&base, 17), "not 17");
    assert_fails(Extension::with_modulus(&base, &[]), "not 0");
    assert_fails(Extension::with_modulus(&base, &[1, 2, 1]), "reducible over gf3");
    assert_fails(Extension::with_modulus(&base, &[1, 0, 2]), "not monic");
    assert_fails(Extension::with_modulus(&base, &[3, 0, 1]), "3 is outside gf3");
    let e = Extension::new(&base, 2).unwrap();
    assert_fails(e.scalar(&[1, 1, 1]), "at most 2 coefficients");
    assert_fails(e.vector(&Matrix::identity(&base, 3)), "has 2 rows");
    assert_fails(e.clone().with_basis(&[Scalar::ONE]), "has 2 elements");
    assert_fails(e.with_basis(&[Scalar::ONE, Scalar::constant(2)]), "dependent");
}
