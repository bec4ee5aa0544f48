//! The coordinate-wise and the inner matrix product over GF(3^2), on a GPU if there is one.

use pirx::{engine::Device, extension::Extension, field::Field, products};

fn main() -> pirx::Result<()> {
    let (device, gf9) = (Device::best(), Extension::new(&Field::new(3)?, 2)?);
    // Each vector is two groups of r = 2 elements. The matrix form of the basis is the identity.
    let x = [gf9.basis(), gf9.basis()].concat();
    let y = [[1, 2], [0, 2], [1, 1], [2, 0]].map(|coefficients| gf9.scalar(&coefficients));
    let pairs = [(x, y.into_iter().collect::<pirx::Result<Vec<_>>>()?)];
    for (name, product) in [
        ("coordinate-wise", products::coordinate_wise(&device, &gf9, &pairs)?),
        ("inner", products::inner(&device, &gf9, &pairs)?),
    ] {
        let elements: Vec<_> = product[0].iter().map(|a| gf9.coefficients(a)).collect();
        println!("{name}: {elements:?}");
    }
    Ok(())
}
