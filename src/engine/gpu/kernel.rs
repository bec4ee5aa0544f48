//! The kernels that compute `Q·W`, and the shape of each one's workgroup.

use std::fmt;

use super::{
    arithmetic::{Arithmetic, KernelFamily},
    sizes::{Sizes, THREADS},
};

/// The columns of a workgroup in `shaders/tables.wgsl` and `shaders/wide.wgsl`.
const TABLE_WIDTH: usize = 8;
/// The bytes of the table in `shaders/wide.wgsl`.
const WIDE_BYTES: u32 = 32 << 10;

/// A kernel's algorithm. Each is the file of that name in `shaders/`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Algorithm {
    Packed,
    Tables,
    Wide,
    Digits,
}

/// An algorithm for multiplying, compiled for a family of fields and a tile.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct GpuKernel {
    pub kind: Algorithm,
    pub family: KernelFamily,
    /// The lanes that one thread holds in registers: 4, 8 or 16.
    pub lanes: usize,
    /// The threads of a workgroup.
    pub threads: usize,
}

impl GpuKernel {
    /// The kernels of `family` that are worth timing on an adapter with these `sizes`. Software
    /// adapters compile slowly, and so get fewer tiles.
    pub fn candidates(family: KernelFamily, sizes: &Sizes) -> Vec<Self> {
        let tiles: &[(Algorithm, &[usize])] = match (family, sizes.is_software) {
            (KernelFamily::Binary { .. }, false) => {
                &[(Algorithm::Packed, &[4, 8, 16]), (Algorithm::Tables, &[4, 8, 16])]
            }
            (KernelFamily::Binary { .. }, true) => {
                &[(Algorithm::Packed, &[4, 16]), (Algorithm::Tables, &[4])]
            }
            (_, false) => &[(Algorithm::Digits, &[4, 8, 16])],
            (_, true) => &[(Algorithm::Digits, &[4, 16])],
        };
        let mut kernels = Vec::new();
        for &(kind, lanes) in tiles {
            for &lanes in lanes {
                kernels.push(Self { kind, family, lanes, threads: THREADS });
            }
        }

        let has_wide = matches!(family, KernelFamily::Binary { slot_bits: 1 | 8 });
        if has_wide && !sizes.is_software && sizes.workgroup_bytes >= WIDE_BYTES {
            for threads in [256, 512] {
                if threads <= sizes.workgroup_threads {
                    kernels.push(Self { kind: Algorithm::Wide, family, lanes: 16, threads });
                }
            }
        }
        kernels
    }

    /// The kernel of `family` with the fewest lanes, for a query that shares its rows with no other.
    pub fn narrowest(family: KernelFamily) -> Self {
        let kind = if let KernelFamily::Binary { .. } = family {
            Algorithm::Packed
        } else {
            Algorithm::Digits
        };
        Self { kind, family, lanes: 4, threads: THREADS }
    }

    /// The arithmetic that this kernel uses: `plain`, or for the wide kernel its bit planes.
    pub fn arithmetic(self, plain: Arithmetic) -> Arithmetic {
        if self.kind == Algorithm::Wide { plain.in_bit_planes() } else { plain }
    }

    /// The bits of a coefficient that one lane takes.
    pub fn lane_bits(self) -> usize {
        match self.family {
            _ if self.kind == Algorithm::Wide => 1,
            KernelFamily::Binary { slot_bits } => slot_bits as usize,
            KernelFamily::Prime | KernelFamily::Extension => 8,
        }
    }

    /// The bytes of a row that one thread reads.
    pub fn column_bytes(self) -> usize {
        if self.kind == Algorithm::Digits { 4 } else { 16 }
    }

    /// The number of columns that one workgroup computes.
    pub fn group_columns(self) -> usize {
        if matches!(self.kind, Algorithm::Tables | Algorithm::Wide) { TABLE_WIDTH } else { THREADS }
    }

    /// The number of lanes that one workgroup computes.
    pub fn group_lanes(self) -> usize {
        self.lanes * self.teams()
    }

    /// The threads of a workgroup that work on each of its columns, each for other lanes.
    pub fn teams(self) -> usize {
        self.threads / self.group_columns()
    }
}

impl fmt::Display for GpuKernel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let kind = match self.kind {
            Algorithm::Packed => "packed arithmetic",
            Algorithm::Tables => "Four Russians tables",
            Algorithm::Wide => "Four Russians tables of eight rows",
            Algorithm::Digits => "integer dot products",
        };
        let bytes = self.group_columns() * self.column_bytes();
        write!(f, "{kind}, in tiles of {} by {bytes} bytes", self.group_lanes())
    }
}
