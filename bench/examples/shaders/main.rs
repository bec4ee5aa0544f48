//! Compiles every shader for AMD and NVIDIA cards that need not be there, and fails if any spills out of
//! its registers. It also models each shader's speed from its machine code for AMD.
//!
//! `cargo run -p pirx-bench --example shaders [NAME]` needs Mesa's RADV, and NVIDIA's NVRTC 13 either on
//! the library path or in the folder that `PIRX_NVRTC` names. With part of a shader's name, it prints that
//! one's machine code for AMD.

mod model;
mod nvidia;
mod radv;
mod translate;

use anyhow::{Context, Result, ensure};
use model::{Counts, Rates};
use pirx::internal::{Listing, Turn, shaders};

/// The time that arranging adds to the bit kernel's is given for pieces of this length.
const PIECE_BYTES: f64 = 512.0;

/// A shader, and what each compiler made of it.
struct Compiled {
    shader: Listing,
    amd: radv::Code,
    hot_loop: Counts,
    /// The figures for each of [`nvidia::ARCHITECTURES`].
    nvidia: Vec<nvidia::Usage>,
}

impl Compiled {
    fn new(shader: &Listing, radv: &radv::Compiler, nvidia: &nvidia::Compiler) -> Result<Self> {
        let amd = radv.compile(&translate::to_spirv(shader)?)?;
        let hot_loop = Counts::of_hot_loop(&amd.assembly);
        Ok(Self { shader: shader.clone(), amd, hot_loop, nvidia: nvidia.compile(shader)? })
    }

    /// The work that the modelled card does in a second, in the unit of the shader's [`Turn`].
    fn rate(&self) -> f64 {
        match self.shader.turn {
            Turn::Multiplies(work) | Turn::Arranges(work) => {
                work * self.hot_loop.turns_per_second()
            }
            Turn::Other => 0.0,
        }
    }

    fn spills(&self) -> bool {
        self.amd.spills > 0 || self.nvidia.iter().any(|usage| usage.spills > 0)
    }
}

fn main() -> Result<()> {
    // RADV comes first, since it must be opened before any library starts a thread.
    let radv = radv::Compiler::open()?;
    let nvidia = nvidia::Compiler::open()?;
    let wanted = std::env::args().nth(1);

    let mut all = Vec::new();
    for shader in shaders() {
        let compiled = Compiled::new(&shader, &radv, &nvidia)
            .with_context(|| format!("cannot compile the shader \"{}\"", shader.name))?;
        if wanted.as_ref().is_some_and(|name| shader.name.contains(name)) {
            println!("{}", compiled.amd.assembly);
        }
        all.push(compiled);
    }

    let rates = Rates {
        kernel: quickest(&all, "bits, Wide")?,
        arranging: quickest(&all, "arrange, side by side")?,
    };
    println!("{}, and {}.", radv.name, nvidia.name);
    println!("Ceilings are modelled for an RX 6900 XT, and not measured.\n");
    print_shaders(&all, &rates);
    print_short_rows(&rates);

    let spilling: Vec<_> =
        all.iter().filter(|each| each.spills()).map(|each| &each.shader.name).collect();
    ensure!(spilling.is_empty(), "these shaders spill out of their registers: {spilling:?}");
    Ok(())
}

/// The highest rate among the shaders whose names begin with `prefix`.
fn quickest(all: &[Compiled], prefix: &str) -> Result<f64> {
    let named = all.iter().filter(|each| each.shader.name.starts_with(prefix));
    let highest = named.map(Compiled::rate).reduce(f64::max);
    highest.with_context(|| format!("no shader's name begins with \"{prefix}\""))
}

/// Prints a line for each shader: its registers and spills on each card, and then its model.
fn print_shaders(all: &[Compiled], rates: &Rates) {
    print!("{:30}", "");
    for architecture in nvidia::ARCHITECTURES {
        print!(" {:>16}", architecture.name);
    }
    println!(" {:>16}", "AMD");
    let usages = " registers spills".repeat(nvidia::ARCHITECTURES.len() + 1);
    println!("{:30}{usages} vector cycles table  ceiling", "shader");

    for compiled in all {
        print!("{:30}", compiled.shader.name);
        for usage in &compiled.nvidia {
            print!(" {:9} {:6}", usage.registers, usage.spills);
        }
        print!(" {:9} {:6}", compiled.amd.registers, compiled.amd.spills);
        let Counts { vector, cycles, table, .. } = compiled.hot_loop;
        println!(" {vector:6} {cycles:6} {table:5}  {}", ceiling(compiled, rates));
    }
}

/// Describes a shader's modelled speed: a kernel's rate, or the time that arranging adds to a kernel.
fn ceiling(compiled: &Compiled, rates: &Rates) -> String {
    match compiled.shader.turn {
        Turn::Multiplies(_) => format!("{:.1} TB/s", compiled.rate() / 1e12),
        Turn::Arranges(_) => {
            let rates = Rates { kernel: rates.kernel, arranging: compiled.rate() };
            let percent = 100.0 * rates.arranging_overhead(PIECE_BYTES);
            format!("{percent:.1}% more time on pieces of {PIECE_BYTES} bytes")
        }
        Turn::Other => String::new(),
    }
}

fn print_short_rows(rates: &Rates) {
    println!("\nThe quickest bit kernel with its arranging, over its ceiling on long rows:");
    for row_bytes in [200, 264, 320, 400, 448, 520, 700] {
        let percent = 100.0 * rates.on_short_rows(row_bytes) / rates.kernel;
        println!("{row_bytes:5} bytes a row: {percent:.0}%");
    }
}
