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
    /// The same kernel, on the rows of buckets.
    Gather(Kernel),
    Matrices,
}

impl Shader {
    pub fn source(self) -> String {
        let kernel = |Kernel { kind, .. }| match kind {
            Kind::Packed => wgsl!("grid", "job", "registers", "binary", "packed"),
            Kind::Tables => wgsl!("grid", "job", "registers", "binary", "tables"),
            Kind::Digits => wgsl!("grid", "job", "registers", "digits"),
        };
        match self {
            Self::Arrange => wgsl!("grid", "job", "arrange").into(),
            Self::Multiply(which) => [kernel(which), wgsl!("rows")].concat(),
            Self::Gather(which) => [kernel(which), wgsl!("buckets")].concat(),
            Self::Matrices => wgsl!("grid", "matrices").into(),
        }
    }

    /// The value of each `override` in the source.
    pub fn constants(self) -> Vec<(&'static str, f64)> {
        let (Self::Multiply(kernel) | Self::Gather(kernel)) = self else { return Vec::new() };
        let Kernel { family, lanes, .. } = kernel;
        let family = match family {
            Family::Binary { slot_bits } => ("SLOT_BITS", slot_bits.into()),
            Family::Prime => ("EXTENSION", 0.0),
            Family::Extension => ("EXTENSION", 1.0),
        };
        vec![("LANES", lanes as f64), family]
    }
}
