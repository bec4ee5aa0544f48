//! The batched products, against the identities that define them, and with a GPU that fails.

use itertools::{Itertools, iproduct};
use rand::rngs::StdRng;

use super::{coordinate_wise, inner, matrix};
#[cfg(feature = "gpu")]
use crate::engine::gpu::testing::{self as gpus, DeviceFailure};
use crate::{
    engine::{Cpu, Device},
    extension::{Extension, Scalar},
    testing::{self, assert_fails},
};

type Pair = (Vec<Scalar>, Vec<Scalar>);

fn devices() -> Vec<Device> {
    let devices = [Device::Reference, Device::Cpu(Cpu::default())].into_iter();
    #[cfg(feature = "gpu")]
    let devices = devices.chain(gpus::gpu().map(Device::Gpu));
    devices.collect()
}

fn extension(order: u32, degree: usize) -> Extension {
    Extension::new(&testing::field(order), degree).unwrap()
}

/// Each kind of base field, in random bases.
fn extensions(rng: &mut StdRng) -> Vec<Extension> {
    let kinds = [(2, 8), (3, 2), (13, 5), (16, 4), (256, 3), (243, 2), (65_521, 2), (65_536, 3)];
    let with_random_basis = |(order, r)| {
        let plain = extension(order, r);
        loop {
            if let Ok(chosen) = plain.clone().with_basis(&vector(rng, &plain, r)) {
                return chosen;
            }
        }
    };
    kinds.map(with_random_basis).into()
}

fn vector(rng: &mut StdRng, e: &Extension, length: usize) -> Vec<Scalar> {
    let coefficients = testing::elements(rng, e.base().order(), length * e.degree());
    coefficients.chunks(e.degree()).map(|chunk| e.scalar(chunk).unwrap()).collect()
}

fn pairs(rng: &mut StdRng, e: &Extension, count: usize, groups: usize) -> Vec<Pair> {
    let length = groups * e.degree();
    (0..count).map(|_| (vector(rng, e, length), vector(rng, e, length))).collect()
}

fn dot(e: &Extension, x: &[Scalar], y: impl IntoIterator<Item = Scalar>) -> Scalar {
    x.iter().zip(y).fold(Scalar::ZERO, |sum, (&x, y)| e.add(sum, e.mul(x, y)))
}

/// Equation 15, summed over the groups: `x` times the coordinates of `y`, all in GF(q^r).
fn by_equation_15(e: &Extension, (x, y): &Pair) -> Vec<Scalar> {
    let form = e.matrix_form(y);
    let r = e.degree();
    let coordinates = |j| {
        iproduct!(0..y.len() / r, 0..r)
            .map(|(g, i)| Scalar::constant(form[(i, g * r + j)]))
            .collect_vec()
    };
    (0..r).map(|j| dot(e, x, coordinates(j))).collect()
}

/// The product of skew polynomials, in which `x·b = σ(b)·x`.
fn skew_product(e: &Extension, f: &[Scalar], g: &[Scalar]) -> Vec<Scalar> {
    let mut product = vec![Scalar::ZERO; f.len() + g.len() - 1];
    for ((i, &a), (j, &b)) in iproduct!(f.iter().enumerate(), g.iter().enumerate()) {
        let conjugate = (0..i).fold(b, |b, _| e.frobenius(b));
        product[i + j] = e.add(product[i + j], e.mul(a, conjugate));
    }
    product
}

/// The total evaluation vector of equation 10.
fn evaluate(e: &Extension, f: &[Scalar], points: &[Scalar]) -> Vec<Scalar> {
    iproduct!(points, e.basis()).map(|(&a, b)| dot(e, f, e.operator_powers(a, b))).collect()
}

#[test]
fn theorem_2_products_of_skew_polynomials_evaluate_to_coordinate_wise_products() {
    let rng = &mut testing::rng(1);
    let devices = devices();
    for e in &extensions(rng) {
        let points = vector(rng, e, 3);
        let (batch, expected): (Vec<_>, Vec<_>) = iproduct!([1, 2, 6], [1, 4, 9])
            .map(|(m, n)| {
                let f = vector(rng, e, m);
                let g = vector(rng, e, n);
                let pair = (evaluate(e, &f, &points), evaluate(e, &g, &points));
                (pair, evaluate(e, &skew_product(e, &f, &g), &points))
            })
            .unzip();
        for device in &devices {
            assert_eq!(coordinate_wise(device, e, &batch).unwrap(), expected, "{device}, {e:?}");
        }
    }
}

#[test]
fn matrix_and_inner_products_obey_equation_15() {
    let rng = &mut testing::rng(2);
    let devices = devices();
    // A thread of the shader sums up to 64 groups.
    for (e, groups) in iproduct!(&extensions(rng), [1, 2, 64, 65, 130]) {
        let batch = pairs(rng, e, 3, groups);
        let expected = batch.iter().map(|pair| by_equation_15(e, pair)).collect_vec();
        for device in &devices {
            assert_eq!(inner(device, e, &batch).unwrap(), expected, "{device}, {groups}, {e:?}");
            if groups == 1 {
                assert_eq!(matrix(device, e, &batch).unwrap(), expected, "{device}, {e:?}");
            }
        }
    }
}

#[test]
fn in_degree_1_the_products_are_the_ordinary_ones_over_every_field() {
    let rng = &mut testing::rng(3);
    let devices = devices();
    for field in testing::fields() {
        let x = testing::elements(rng, field.order(), 70);
        let y = testing::elements(rng, field.order(), 70);
        let each = x.iter().zip(&y).map(|(&a, &b)| field.mul(a, b)).collect_vec();
        let sum = each.iter().fold(0, |sum, &term| field.add(sum, term));

        let lift = |values: &[_]| values.iter().copied().map(Scalar::constant).collect_vec();
        let e = Extension::new(&field, 1).unwrap();
        let batch = [(lift(&x), lift(&y))];
        for device in &devices {
            assert_eq!(coordinate_wise(device, &e, &batch).unwrap(), [lift(&each)], "{field}");
            assert_eq!(inner(device, &e, &batch).unwrap(), [lift(&[sum])], "{field}");
        }
    }
}

#[test]
fn an_empty_batch_has_no_products() {
    let none: [Pair; 0] = [];
    assert!(inner(&Device::Reference, &extension(3, 2), &none).unwrap().is_empty());
}

#[test]
fn malformed_batches_are_refused() {
    let device = &Device::Reference;
    let e = &extension(3, 2);
    let ones = |length| vec![Scalar::ONE; length];
    assert_fails(matrix(device, e, &[(ones(4), ones(4))]), "vectors of 2 elements, not 4");
    assert_fails(inner(device, e, &[(ones(3), ones(3))]), "and 3 elements are not");
    assert_fails(inner(device, e, &[(ones(0), ones(0))]), "and 0 elements are not");
    let ragged = [(ones(2), ones(2)), (ones(2), ones(4))];
    assert_fails(coordinate_wise(device, e, &ragged), "pair 1 has a vector of 4");
    for foreign in [extension(5, 2).scalar(&[4]), extension(3, 3).scalar(&[0, 0, 1])] {
        let batch = [(ones(2), [foreign.unwrap(); 2])];
        assert_fails(matrix(device, e, &batch), "outside the extension of degree 2 over gf3");
    }
}

#[cfg(feature = "gpu")]
#[test]
fn a_batch_larger_than_a_buffer_goes_to_the_gpu_in_parts() {
    let Some(gpu) = gpus::gpu() else { return };
    let e = &extension(13, 3);
    let batch = pairs(&mut testing::rng(4), e, 100, 5);
    let expected = batch.iter().map(|pair| by_equation_15(e, pair)).collect_vec();
    assert_eq!(inner(&Device::Gpu(gpu.cramped()), e, &batch).unwrap(), expected);
}

#[cfg(feature = "gpu")]
#[test]
fn a_gpu_that_is_wrong_or_lost_gives_an_error() {
    let e = &extension(256, 3);
    let batch = pairs(&mut testing::rng(5), e, 2, 1);
    for (fault, cause) in [
        (DeviceFailure::Miscompile("a ^ b", "a | b"), "failed its check"),
        (DeviceFailure::Miscompile("a ^ b", "a | b | 0x4000u"), "failed its check"),
        (DeviceFailure::Lost { after: 0 }, "the GPU"),
    ] {
        let Some(gpu) = gpus::private_gpu() else { return };
        gpu.inject(Some(fault));
        assert_fails(matrix(&Device::Gpu(gpu), e, &batch), cause);
    }
}
