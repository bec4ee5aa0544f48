//! Compiles every shader for an AMD card that need not be there, and models its speed.
//!
//! `cargo run -p pirx-bench --example shaders [NAME]` needs Mesa's RADV, and fails if any shader spills.
//! With part of a shader's name, it prints that one's machine code.

mod model;
mod radv;
mod translate;

use anyhow::{Result, ensure};
use model::Counts;
use pirx::internal::{Turn, shaders};

/// Arranging is compared with the kernel on pieces of this length.
const PIECE_BYTES: f64 = 512.0;

fn main() -> Result<()> {
    let compiler = radv::Compiler::open()?;
    let wanted = std::env::args().nth(1);
    let mut compiled = Vec::new();
    for shader in shaders() {
        let (spirv, bindings) = translate::to_spirv(&shader)?;
        let code = compiler.compile(&spirv, &bindings)?;
        if wanted.as_ref().is_some_and(|name| shader.name.contains(name)) {
            println!("{}", code.assembly);
        }
        compiled.push((Counts::of_hot_loop(&code.assembly), shader, code));
    }
    let bit_rates = compiled.iter().filter_map(|(counts, shader, _)| match shader.turn {
        Turn::Multiplies(work) if shader.name.starts_with("bits") => {
            Some(work * counts.turns_per_second())
        }
        _ => None,
    });
    // A word of coefficients is 32 bits, and each selects a piece.
    let words_per_second = bit_rates.fold(0.0, f64::max) / (32.0 * PIECE_BYTES);

    println!("{}. Ceilings are modelled for an RX 6900 XT, and not measured.\n", compiler.name);
    println!("{:28} registers spills vector cycles table  ceiling", "shader");
    for (counts, shader, code) in &compiled {
        let ceiling = match shader.turn {
            Turn::Multiplies(work) => {
                format!("{:.1} TB/s", work * counts.turns_per_second() / 1e12)
            }
            Turn::Arranges(words) => {
                let share = words_per_second / (words * counts.turns_per_second());
                format!("{:.1}% more time on pieces of {PIECE_BYTES} bytes", 100.0 * share)
            }
            Turn::Other => String::new(),
        };
        let Counts { vector, cycles, table, .. } = counts;
        println!(
            "{:28} {:9} {:6} {vector:6} {cycles:6} {table:5}  {ceiling}",
            shader.name, code.registers, code.spills
        );
    }
    let rate = |name: &str| {
        let (counts, shader, _) =
            compiled.iter().find(|(_, shader, _)| shader.name == name).expect("it is listed");
        let (Turn::Multiplies(work) | Turn::Arranges(work)) = shader.turn else { return 0.0 };
        work * counts.turns_per_second()
    };
    let rates = ["bits, Wide, 16 lanes", "arrange, side by side"].map(rate);
    println!("\n512 bit queries with their arranging, over the ceiling on long rows:");
    for row_bytes in [200, 264, 320, 400, 448, 520, 700] {
        println!(
            "{row_bytes:5} bytes a row: {:.0}%",
            100.0 * model::on_short_rows(row_bytes, rates) / rates[0]
        );
    }
    ensure!(
        compiled.iter().all(|(.., code)| code.spills == 0),
        "a shader spills out of its registers"
    );
    Ok(())
}
