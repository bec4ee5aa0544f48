//! Asks NVIDIA's compiler how many registers a shader takes, and whether it spills.
//!
//! NVIDIA's Vulkan driver compiles only for a card that is there, so the shader goes through its CUDA
//! compiler instead. The figures are thus a guide to the driver's, and not the same: for one thing, they
//! leave out the driver's own checks of buffers' bounds.

mod cuda;
mod nvrtc;

use std::ffi::CStr;

use anyhow::{Context, Result, ensure};
use nvrtc::Nvrtc;
use pirx::internal::{Listing, Turn};

/// A generation of NVIDIA's cards.
pub struct Architecture {
    pub name: &'static str,
    /// A real architecture, `sm_`, makes NVRTC go on to run its assembler, which allots the registers.
    option: &'static CStr,
}

pub const ARCHITECTURES: [Architecture; 2] = [
    Architecture { name: "H100", option: c"--gpu-architecture=sm_90" },
    Architecture { name: "Ada", option: c"--gpu-architecture=sm_89" },
];

/// What one thread of a shader takes.
#[derive(Debug, PartialEq)]
pub struct Usage {
    pub registers: u64,
    /// Bytes of local memory, which holds both spilled registers and private arrays.
    pub spills: u64,
}

pub struct Compiler {
    pub name: String,
    nvrtc: Nvrtc,
}

impl Compiler {
    /// Loads the compiler, and makes sure that a spill would be seen.
    pub fn open() -> Result<Self> {
        let nvrtc = Nvrtc::load()?;
        let compiler = Self { name: format!("NVRTC {}", nvrtc.version()?), nvrtc };
        compiler.expect_spill("too many sums", include_str!("too_many_sums.wgsl"))?;
        compiler.expect_spill("private array", include_str!("private_array.wgsl"))?;
        Ok(compiler)
    }

    /// Compiles `shader` for each of [`ARCHITECTURES`], in their order.
    pub fn compile(&self, shader: &Listing) -> Result<Vec<Usage>> {
        let source = cuda::translate(shader)?;
        ARCHITECTURES.iter().map(|architecture| self.usage(&source, architecture)).collect()
    }

    fn usage(&self, source: &str, architecture: &Architecture) -> Result<Usage> {
        let options = [
            architecture.option,
            c"--device-as-default-execution-space",
            // WGSL does not ask for exact division, which in CUDA is a subroutine.
            c"--use_fast_math",
            c"--disable-warnings",
            // The assembler logs the figures, so it must run even if a cache holds its output.
            c"--ptxas-options=--verbose",
            c"--no-cache",
        ];
        Usage::from_log(&self.nvrtc.compile(source, &options)?)
    }

    fn expect_spill(&self, name: &str, source: &str) -> Result<()> {
        let shader = Listing {
            name: name.into(),
            source: source.into(),
            constants: Vec::new(),
            turn: Turn::Other,
        };
        let usages = self.compile(&shader)?;
        ensure!(
            usages.iter().all(|usage| usage.spills > 0),
            "the check is blind: the shader \"{name}\" must spill, but {} gives {usages:?}",
            self.name
        );
        Ok(())
    }
}

impl Usage {
    /// Reads the figures from what the assembler, ptxas, logs for a program of one kernel.
    fn from_log(log: &str) -> Result<Self> {
        let figure = |unit: &str| {
            number_before(unit, log).with_context(|| format!("no {unit} in NVRTC's log:\n{log}"))
        };
        Ok(Self { registers: figure("registers")?, spills: figure("bytes stack frame")? })
    }
}

fn number_before(unit: &str, text: &str) -> Option<u64> {
    let (before, _) = text.split_once(unit)?;
    before.split_whitespace().last()?.parse().ok()
}

#[test]
fn a_log_gives_its_figures_and_one_without_them_is_an_error() {
    let log = "ptxas info    : 0 bytes gmem\n\
        ptxas info    : Function properties for kernel\n\
        ptxas         .     184 bytes stack frame, 276 bytes spill stores, 268 bytes spill loads\n\
        ptxas info    : Used 64 registers, used 0 barriers, 184 bytes cumulative stack size\n";
    assert_eq!(Usage::from_log(log).unwrap(), Usage { registers: 64, spills: 184 });
    assert!(Usage::from_log("").is_err());
}
