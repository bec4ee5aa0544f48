//! The WGSL files, put together into shaders.

use super::{
    arithmetic::KernelFamily,
    kernel::{Algorithm, GpuKernel},
    sizes::Sizes,
};

/// The named files of `shaders/`, one after another.
macro_rules! wgsl {
    ($($name:literal),+) => {
        concat!($(include_str!(concat!("../../../shaders/", $name, ".wgsl"))),+)
    };
}

/// What one pipeline is compiled from.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Shader {
    Arrange,
    /// Does what `Arrange` does, for coefficients that lie side by side. With `planes` they are
    /// bytes, which it parts into bit planes.
    Transpose {
        planes: bool,
    },
    Multiply(GpuKernel),
    /// Runs a kernel as `Multiply` does, on the rows that a list of buckets names.
    Gather(GpuKernel),
    Matrices,
}

impl Shader {
    pub fn source(self) -> String {
        let kernel = |GpuKernel { kind, .. }| match kind {
            Algorithm::Packed => wgsl!("grid", "job", "registers", "binary", "packed"),
            Algorithm::Tables => wgsl!("grid", "job", "registers", "binary", "tables"),
            Algorithm::Wide => wgsl!("grid", "job", "registers", "binary", "wide"),
            Algorithm::Digits => wgsl!("grid", "job", "registers", "digits"),
        };
        match self {
            Self::Arrange => wgsl!("grid", "job", "arrange").into(),
            Self::Transpose { .. } => wgsl!("grid", "job", "transpose").into(),
            Self::Multiply(which) => [kernel(which), wgsl!("rows")].concat(),
            Self::Gather(which) => [kernel(which), wgsl!("buckets")].concat(),
            Self::Matrices => wgsl!("grid", "matrices").into(),
        }
    }

    /// The value of each `override` in the source.
    pub fn constants(self) -> Vec<(&'static str, f64)> {
        let kernel = match self {
            Self::Multiply(kernel) | Self::Gather(kernel) => kernel,
            Self::Transpose { planes } => return vec![("PLANES", planes.into())],
            Self::Arrange | Self::Matrices => return Vec::new(),
        };
        let lanes = ("LANES", kernel.lanes as f64);
        match kernel.family {
            _ if kernel.kind == Algorithm::Wide => {
                vec![lanes, ("SLOT_BITS", 1.0), ("TEAMS", kernel.teams() as f64)]
            }
            KernelFamily::Binary { slot_bits } => vec![lanes, ("SLOT_BITS", slot_bits.into())],
            KernelFamily::Prime => vec![lanes, ("EXTENSION", 0.0)],
            KernelFamily::Extension => vec![lanes, ("EXTENSION", 1.0)],
        }
    }
}

/// A shader as it is compiled, for tools that study its machine code.
#[derive(Debug, Clone)]
pub struct Listing {
    /// What the shader does, in a few words.
    pub name: String,
    /// The shader's WGSL source.
    pub source: String,
    /// The value of each `override`.
    pub constants: Vec<(&'static str, f64)>,
    /// What a thread does in one turn of its hot loop, or in all if it has none.
    pub turn: Turn,
}

/// The work that one thread of a shader does in a turn of its hot loop.
#[derive(Debug, Clone, Copy)]
pub enum Turn {
    /// Multiplication, counted in bytes of the share times queries.
    Multiplies(f64),
    /// Rearrangement of coefficients, counted in 32-bit words.
    Arranges(f64),
    /// Work that is not modelled.
    Other,
}

/// Every shader that any adapter may compile.
pub fn shaders() -> Vec<Listing> {
    let listing = |name: &str, shader: Shader, turn| Listing {
        name: name.into(),
        source: shader.source(),
        constants: shader.constants(),
        turn,
    };
    let mut all = vec![
        listing("arrange, any coefficients", Shader::Arrange, Turn::Other),
        listing("arrange, side by side", Shader::Transpose { planes: false }, Turn::Arranges(4.0)),
        listing(
            "arrange, into bit planes",
            Shader::Transpose { planes: true },
            Turn::Arranges(8.0),
        ),
        listing("small matrices", Shader::Matrices, Turn::Other),
    ];
    let sizes = Sizes {
        workgroup_bytes: u32::MAX,
        workgroup_threads: usize::MAX,
        ..Sizes::for_card(&wgpu::Limits::default())
    };
    for (family, name, bits) in [
        (KernelFamily::Binary { slot_bits: 1 }, "bits", 1),
        (KernelFamily::Binary { slot_bits: 8 }, "GF(2^8)", 8),
        (KernelFamily::Binary { slot_bits: 16 }, "GF(2^16)", 16),
        (KernelFamily::Prime, "GF(251)", 8),
        (KernelFamily::Extension, "GF(p^m)", 0),
    ] {
        for kernel in GpuKernel::candidates(family, &sizes) {
            let turn_bits = match kernel.kind {
                Algorithm::Packed | Algorithm::Wide => 8,
                Algorithm::Tables => 16,
                Algorithm::Digits => 32,
            };
            let work = (turn_bits * kernel.column_bytes() * kernel.lanes) as f64 / f64::from(bits);
            let turn = if bits > 0 { Turn::Multiplies(work) } else { Turn::Other };
            all.push(listing(
                &format!("{name}, {:?}, {} lanes", kernel.kind, kernel.group_lanes()),
                Shader::Multiply(kernel),
                turn,
            ));
        }
        all.push(listing(
            &format!("{name}, buckets"),
            Shader::Gather(GpuKernel::narrowest(family)),
            Turn::Other,
        ));
    }
    all
}
