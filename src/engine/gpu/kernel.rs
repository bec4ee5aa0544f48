//! The kernels that compute `Q·W`, and the shape of each one's workgroup.

use std::fmt;

use super::{
    arithmetic::{Arithmetic, Family},
    sizes::{Sizes, THREADS},
};

/// The columns of a workgroup in `shaders/tables.wgsl` and `shaders/wide.wgsl`.
const TABLE_WIDTH: usize = 8;
/// The bytes of the table in `shaders/wide.wgsl`.
const WIDE_BYTES: u32 = 32 << 10;

/// A kernel's method of multiplying. Each is the file of that name in `shaders/`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Method {
    Packed,
    Tables,
    Wide,
    Digits,
}

/// A method of multiplying, compiled for a family of fields and a tile.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Kernel {
    pub kind: Method,
    pub family: Family,
    /// The lanes that one thread holds in registers: 4, 8 or 16.
    pub lanes: usize,
    /// The threads of a workgroup.
    pub threads: usize,
}

impl Kernel {
    /// The kernels of `family` that are worth timing on an adapter with these `sizes`. Software
    /// adapters compile slowly, and so get fewer tiles.
    pub fn candidates(family: Family, sizes: &Sizes) -> Vec<Self> {
        let tiles: &[(Method, &[usize])] = match (family, sizes.is_software) {
            (Family::Binary { .. }, false) => {
                &[(Method::Packed, &[4, 8, 16]), (Method::Tables, &[4, 8, 16])]
            }
            (Family::Binary { .. }, true) => &[(Method::Packed, &[4, 16]), (Method::Tables, &[4])],
            (_, false) => &[(Method::Digits, &[4, 8, 16])],
            (_, true) => &[(Method::Digits, &[4, 16])],
        };
        let mut kernels = Vec::new();
        for &(kind, lanes) in tiles {
            kernels.extend(lanes.iter().map(|&lanes| Self {
                kind,
                family,
                lanes,
                threads: THREADS,
            }));
        }
        let has_wide = matches!(family, Family::Binary { slot_bits: 1 | 8 });
        if has_wide && !sizes.is_software && sizes.workgroup_bytes >= WIDE_BYTES {
            let allowed =
                [256, 512].into_iter().filter(|&threads| threads <= sizes.workgroup_threads);
            kernels.extend(allowed.map(|threads| Self {
                kind: Method::Wide,
                family,
                lanes: 16,
                threads,
            }));
        }
        kernels
    }

    /// The kernel of `family` with the fewest lanes, for a query that shares its rows with no other.
    pub fn narrowest(family: Family) -> Self {
        let kind = if let Family::Binary { .. } = family { Method::Packed } else { Method::Digits };
        Self { kind, family, lanes: 4, threads: THREADS }
    }

    /// The arithmetic that this kernel uses: `plain`, or for the wide kernel its bit planes.
    pub fn arithmetic(self, plain: Arithmetic) -> Arithmetic {
        if self.kind == Method::Wide { plain.in_bit_planes() } else { plain }
    }

    /// The bits of a coefficient that one lane takes.
    pub fn lane_bits(self) -> usize {
        match self.family {
            _ if self.kind == Method::Wide => 1,
            Family::Binary { slot_bits } => slot_bits as usize,
            Family::Prime | Family::Extension => 8,
        }
    }

    /// The bytes of a row that one thread reads.
    pub fn column_bytes(self) -> usize {
        if self.kind == Method::Digits { 4 } else { 16 }
    }

    /// The number of columns that one workgroup computes.
    pub fn group_columns(self) -> usize {
        if matches!(self.kind, Method::Tables | Method::Wide) { TABLE_WIDTH } else { THREADS }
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

impl fmt::Display for Kernel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let kind = match self.kind {
            Method::Packed => "packed arithmetic",
            Method::Tables => "Four Russians tables",
            Method::Wide => "Four Russians tables of eight rows",
            Method::Digits => "integer dot products",
        };
        let bytes = self.group_columns() * self.column_bytes();
        write!(f, "{kind}, in tiles of {} by {bytes} bytes", self.group_lanes())
    }
}
