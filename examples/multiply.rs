//! A checked matrix product over GF(256), on a GPU if there is one and otherwise on the CPU.

use pirx::{
    engine::{Device, Engine, Rows, Verify},
    field::{Field, Form},
};

fn main() -> pirx::Result<()> {
    let device = Device::best();
    let right = Rows::new(&Field::new(256)?, 3, &[[1, 2, 3], [4, 5, 128]].concat())?;
    let engine = Engine::new(right, &device, Verify::Digest);
    let product = engine.multiply(Form::default(), &[&[1, 1], &[0, 2]])?;
    println!("{:?} on {device}", product.chunks(3).collect::<Vec<_>>());
    Ok(())
}
