//! Unpacks an input: compression, archives, and tables in binary forms, which become CSV.

#[cfg(feature = "readers")]
mod archive;
#[cfg(feature = "readers")]
mod dates;
mod gzip;
#[cfg(feature = "readers")]
mod hidden;
#[cfg(feature = "readers")]
mod numbers;
#[cfg(feature = "readers")]
mod parquet;
#[cfg(feature = "readers")]
mod parquet_values;
#[cfg(feature = "readers")]
mod pipe;
#[cfg(feature = "readers")]
mod workbook;

use std::{
    io::{self, Read},
    path::{Path, PathBuf},
    sync::{Arc, Mutex, PoisonError},
};

use super::{
    Options,
    source::{self, Source},
};
use crate::{
    error::{Result, ensure},
    table::Format,
};

/// The most layers of packing that a file may have.
const MAX_LAYERS: usize = 3;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Packing {
    Gzip,
    Zstd,
    Xz,
    Bzip2,
    Zip,
    Parquet,
}

impl Packing {
    /// The packing that begins so, its name, and its usual extension.
    fn of(head: &[u8]) -> Option<(Self, &'static str, &'static str)> {
        Some(match head {
            [0x1F, 0x8B, 8, ..] => (Self::Gzip, "gzip", "gz"),
            [0x28, 0xB5, 0x2F, 0xFD, ..] | [0x50..=0x5F, 0x2A, 0x4D, 0x18, ..] => {
                (Self::Zstd, "zstd", "zst")
            }
            [0xFD, b'7', b'z', b'X', b'Z', 0, ..] => (Self::Xz, "xz", "xz"),
            [b'B', b'Z', b'h', b'1'..=b'9', b'1', b'A', b'Y', ..]
            | [b'B', b'Z', b'h', _, 0x17, ..] => (Self::Bzip2, "bzip2", "bz2"),
            [b'P', b'K', 3, 4, ..] | [b'P', b'K', 5, 6, ..] => (Self::Zip, "zip", "zip"),
            [b'P', b'A', b'R', b'1', 0x15, ..] => (Self::Parquet, "Parquet", "parquet"),
            _ => return None,
        })
    }
}

/// An input with none, some or all of its layers of packing taken off.
pub(super) struct Unpacked {
    pub source: Source,
    /// What a file with these bytes would be called.
    pub name: PathBuf,
    /// The options that unpacking has not used up, for the reader of the contents.
    pub options: Options,
    pub notes: Notes,
}

/// Warnings from the thread that unpacks an input.
#[derive(Clone, Default)]
pub(super) struct Notes(Arc<Mutex<Vec<String>>>);

impl Notes {
    fn add(&self, warnings: impl IntoIterator<Item = String>) {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).extend(warnings);
    }

    pub fn all(&self) -> Vec<String> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }
}

pub(super) fn unpack(
    source: Source,
    path: &Path,
    options: &Options,
    detected: &mut Vec<String>,
) -> Result<Unpacked> {
    let is_raw = options.format.or(options.record_size.map(|_| Format::Raw)) == Some(Format::Raw);
    let mut input =
        Unpacked { source, name: path.into(), options: options.clone(), notes: Notes::default() };
    for layer in 0.. {
        let Some((packing, name, extension)) = Packing::of(&input.source.peek(8)?) else { break };
        let is_named =
            input.name.extension().is_some_and(|own| own.eq_ignore_ascii_case(extension));
        // Raw records may begin like anything, so they are gunzipped only where the name agrees.
        if is_raw && (layer > 0 || packing != Packing::Gzip || !is_named && !source::is_stdin(path))
        {
            break;
        }
        ensure!(
            layer < MAX_LAYERS,
            Invalid,
            "it is packed more times than the limit of {MAX_LAYERS}"
        );
        if is_named && packing != Packing::Parquet {
            input.name.set_extension("");
        }
        input = match packing {
            Packing::Gzip => input.through(!is_raw, |packed| Ok(gzip::Members::new(packed)))?,
            #[cfg(feature = "readers")]
            Packing::Zstd => input.through(true, |packed| {
                // As `zstd --long=31` writes. The window takes memory only as it fills.
                let mut decoder = zstd::Decoder::new(packed)?;
                decoder.window_log_max(usize::BITS.min(33) - 2).map(|()| decoder)
            })?,
            #[cfg(feature = "readers")]
            Packing::Xz => input.through(true, |packed| {
                // Twice the memory that `xz -9` needs, in KiB.
                Ok(lzma_rust2::XzReader::new_mem_limit(io::BufReader::new(packed), true, 130 << 10))
            })?,
            #[cfg(feature = "readers")]
            Packing::Bzip2 => {
                input.through(true, |packed| Ok(bzip2::read::MultiBzDecoder::new(packed)))?
            }
            #[cfg(feature = "readers")]
            Packing::Zip => archive::open(input, detected)?,
            #[cfg(feature = "readers")]
            Packing::Parquet => parquet::open(input)?,
            #[cfg(not(feature = "readers"))]
            _ => {
                return Err(crate::error::error!(
                    Unsupported,
                    "it is {name}, which needs the cargo feature \"readers\": unpack it, or save it as CSV"
                ));
            }
        };
        detected.extend((packing != Packing::Zip).then(|| name.into()));
    }
    Ok(input)
}

impl Unpacked {
    fn through<R: Read + Send + 'static>(
        self,
        is_text: bool,
        unpack: impl FnOnce(Box<dyn Read + Send>) -> io::Result<R>,
    ) -> Result<Self> {
        Ok(Self { source: self.source.through(is_text, unpack)?, ..self })
    }
}
