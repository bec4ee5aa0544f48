//! Unpacks an input: compression, archives, and tables in binary forms, which become CSV.
//!
//! The first bytes tell the outermost packing, and each that is taken off may show another.

// Each group of modules imports only from the groups above it.

#[cfg(feature = "readers")]
mod container;
mod gzip;
mod layer;
#[cfg(feature = "readers")]
mod literal;

#[cfg(feature = "readers")]
mod dates;
#[cfg(feature = "readers")]
mod hidden;
#[cfg(feature = "readers")]
mod parquet_values;
#[cfg(feature = "readers")]
mod pipe;

#[cfg(feature = "readers")]
mod numbers;
#[cfg(feature = "readers")]
mod parquet;

#[cfg(feature = "readers")]
mod workbook;

#[cfg(feature = "readers")]
mod archive;

use std::path::Path;

pub(super) use layer::{Notes, Unpacked};

use super::{
    options::Options,
    source::{self, ByteSource},
};
use crate::error::{Result, ensure};

/// The most layers of packing that a file may have.
const MAX_LAYERS: usize = 3;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Packaging {
    Gzip,
    Zstd,
    Xz,
    Bzip2,
    Zip,
    Parquet,
}

impl Packaging {
    /// The packing of a file that begins with `head`.
    fn of(head: &[u8]) -> Option<Self> {
        match head {
            [0x1F, 0x8B, 8, ..] => Some(Self::Gzip),
            [0x28, 0xB5, 0x2F, 0xFD, ..] | [0x50..=0x5F, 0x2A, 0x4D, 0x18, ..] => Some(Self::Zstd),
            [0xFD, b'7', b'z', b'X', b'Z', 0, ..] => Some(Self::Xz),
            [b'B', b'Z', b'h', b'1'..=b'9', b'1', b'A', b'Y', ..]
            | [b'B', b'Z', b'h', _, 0x17, ..] => Some(Self::Bzip2),
            [b'P', b'K', 3, 4, ..] | [b'P', b'K', 5, 6, ..] => Some(Self::Zip),
            [b'P', b'A', b'R', b'1', 0x15, ..] => Some(Self::Parquet),
            _ => None,
        }
    }

    fn name(self) -> &'static str {
        match self {
            Self::Gzip => "gzip",
            Self::Zstd => "zstd",
            Self::Xz => "xz",
            Self::Bzip2 => "bzip2",
            Self::Zip => "zip",
            Self::Parquet => "Parquet",
        }
    }

    /// Whether the file's `name` has this packing's usual extension.
    fn is_named_by(self, name: &Path) -> bool {
        let usual = match self {
            Self::Gzip => "gz",
            Self::Zstd => "zst",
            Self::Xz => "xz",
            Self::Bzip2 => "bz2",
            Self::Zip => "zip",
            Self::Parquet => "parquet",
        };
        name.extension().is_some_and(|extension| extension.eq_ignore_ascii_case(usual))
    }

    /// Takes this packing off `input`, and says so in `detected`.
    fn take_off(self, input: Unpacked, detected: &mut Vec<String>) -> Result<Unpacked> {
        // An archive says instead which of its files is read.
        if self != Self::Zip {
            detected.push(self.name().into());
        }
        match self {
            Self::Gzip => input.through(|packed| Ok(gzip::GzipMembers::new(packed))),
            #[cfg(feature = "readers")]
            Self::Zstd => input.through(|packed| {
                // Allow the window of `zstd --long=31`. It takes memory only as it fills.
                let mut decoder = zstd::Decoder::new(packed)?;
                decoder.window_log_max(usize::BITS.min(33) - 2)?;
                Ok(decoder)
            }),
            #[cfg(feature = "readers")]
            Self::Xz => input.through(|packed| {
                // Allow twice the memory that `xz -9` needs, in KiB.
                let packed = std::io::BufReader::new(packed);
                Ok(lzma_rust2::XzReader::new_mem_limit(packed, true, 130 << 10))
            }),
            #[cfg(feature = "readers")]
            Self::Bzip2 => input.through(|packed| Ok(bzip2::read::MultiBzDecoder::new(packed))),
            #[cfg(feature = "readers")]
            Self::Zip => archive::open(input, detected),
            #[cfg(feature = "readers")]
            Self::Parquet => parquet::open(input),
            #[cfg(not(feature = "readers"))]
            _ => Err(crate::error::error!(
                Unsupported,
                "it is {}, which needs the cargo feature \"readers\": unpack it, or save it as CSV",
                self.name()
            )),
        }
    }
}

/// Takes every layer of packing off `source`, which holds the bytes of a file at `path`.
pub(super) fn unpack(
    source: ByteSource,
    path: &Path,
    options: &Options,
    detected: &mut Vec<String>,
) -> Result<Unpacked> {
    let mut input =
        Unpacked { source, name: path.into(), options: options.clone(), notes: Notes::default() };
    if options.is_raw() {
        return unpack_raw(input, detected);
    }

    let mut layers = 0;
    while let Some(packing) = Packaging::of(&input.source.peek(8)?) {
        layers += 1;
        ensure!(
            layers <= MAX_LAYERS,
            Invalid,
            "it is packed more times than the limit of {MAX_LAYERS}"
        );
        if packing != Packaging::Parquet && packing.is_named_by(&input.name) {
            input.name.set_extension("");
        }
        input = packing.take_off(input, detected)?;
    }
    Ok(input)
}

/// Raw records may begin like anything. So they are only gunzipped, once, and only if they have no name
/// or their name agrees.
fn unpack_raw(mut input: Unpacked, detected: &mut Vec<String>) -> Result<Unpacked> {
    let is_gzip = Packaging::of(&input.source.peek(8)?) == Some(Packaging::Gzip);
    let is_named = Packaging::Gzip.is_named_by(&input.name);
    if is_gzip && (is_named || source::is_stdin(&input.name)) {
        if is_named {
            input.name.set_extension("");
        }
        detected.push(Packaging::Gzip.name().into());
        input.source = input.source.through_unbounded(gzip::GzipMembers::new);
        // Damage at the very start is reported now, before a build begins.
        input.source.peek(8)?;
    }
    Ok(input)
}
