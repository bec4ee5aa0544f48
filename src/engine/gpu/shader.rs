//! The WGSL files, put together into shaders.

use super::{
    arithmetic::Family,
    kernel::{Kernel, Kind},
};

/// The threads of every workgroup, as in `shaders/grid.wgsl`.
pub(super) const THREADS: usize = 64;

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
    Multiply(Kernel),
    Matrices,
}

impl Shader {
    pub fn source(self) -> &'static str {
        match self {
            Self::Arrange => wgsl!("grid", "job", "arrange"),
            Self::Multiply(kernel) => match kernel.kind {
                Kind::Packed => wgsl!("grid", "job", "registers", "binary", "packed"),
                Kind::Tables => wgsl!("grid", "job", "registers", "binary", "tables"),
                Kind::Digits => wgsl!("grid", "job", "registers", "digits"),
            },
            Self::Matrices => wgsl!("grid", "matrices"),
        }
    }

    /// The value of each `override` in the source.
    pub fn constants(self) -> Vec<(&'static str, f64)> {
        let Self::Multiply(Kernel { family, lanes, .. }) = self else { return Vec::new() };
        let family = match family {
            Family::Binary { slot_bits } => ("SLOT_BITS", slot_bits.into()),
            Family::Prime => ("EXTENSION", 0.0),
            Family::Extension => ("EXTENSION", 1.0),
        };
        vec![("LANES", lanes as f64), family]
    }
}
