//! Instruction sets, and the register of which kernel each uses for which product.

use std::{fmt, str::FromStr};

use itertools::Itertools;

use super::{
    Cpu, blocked,
    kernels::{Digits, Float, FourRussians, Kernel},
    product::Product,
};
use crate::error::{Error, Result, error};

/// An instruction set that there are kernels for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Tier {
    /// `avx512`: x86-64 with AVX-512, VNNI and GFNI.
    Avx512,
    /// `avx2`: x86-64 with AVX2.
    Avx2,
    /// `portable`: any processor, through loops that the compiler vectorises.
    Portable,
}

impl Tier {
    const ALL: [Self; 3] = [Self::Avx512, Self::Avx2, Self::Portable];

    /// The tiers that this processor has, best first.
    pub fn supported() -> impl Iterator<Item = Self> {
        Self::ALL.into_iter().filter(|tier| tier.is_supported())
    }

    pub(super) fn best() -> Self {
        Self::supported().next().unwrap_or(Self::Portable)
    }

    pub(super) fn is_supported(self) -> bool {
        #[cfg(target_arch = "x86_64")]
        return match self {
            Self::Avx512 => x86::Avx512::detect().is_some(),
            Self::Avx2 => x86::Avx2::detect().is_some(),
            Self::Portable => true,
        };
        #[cfg(not(target_arch = "x86_64"))]
        return self == Self::Portable;
    }

    /// The name that [`FromStr`] reads.
    pub fn name(self) -> &'static str {
        match self {
            Self::Avx512 => "avx512",
            Self::Avx2 => "avx2",
            Self::Portable => "portable",
        }
    }

    pub(super) fn dispatch(self, cpu: &Cpu, product: &Product, answers: &mut [&mut [u8]]) {
        #[cfg(target_arch = "x86_64")]
        match (self, x86::Avx512::detect(), x86::Avx2::detect()) {
            (Self::Avx512, Some(isa), _) => return isa.dispatch(cpu, product, answers),
            (Self::Avx2, _, Some(isa)) => return isa.dispatch(cpu, product, answers),
            _ => {}
        }
        match product.field.characteristic() {
            2 => Baseline.run(&FourRussians::new(product), cpu, product, answers),
            _ => Baseline.run(&Float::<16>(Digits::new(product)), cpu, product, answers),
        }
    }
}

/// Proof that the processor has an instruction set, and a way to compile a kernel's loops for it.
trait Isa: Copy + Send + Sync {
    fn run<K: Kernel>(self, kernel: &K, cpu: &Cpu, product: &Product, answers: &mut [&mut [u8]]);
}

#[derive(Clone, Copy)]
struct Baseline;

impl Isa for Baseline {
    fn run<K: Kernel>(self, kernel: &K, cpu: &Cpu, product: &Product, answers: &mut [&mut [u8]]) {
        product.run(cpu, kernel, answers, |task| blocked::compute(kernel, product, task));
    }
}

#[cfg(target_arch = "x86_64")]
pub(super) mod x86 {
    use super::{super::kernels::*, *};
    use crate::{engine::cpu::product::Task, field::Coefficients};

    macro_rules! isa {
        ($name:ident: $($feature:tt)+) => {
            #[derive(Clone, Copy)]
            pub(in crate::engine::cpu) struct $name(());

            impl $name {
                pub(super) fn detect() -> Option<Self> {
                    ($(is_x86_feature_detected!($feature))&&+).then_some(Self(()))
                }
            }

            impl Isa for $name {
                fn run<K: Kernel>(self, kernel: &K, cpu: &Cpu, product: &Product, answers: &mut [&mut [u8]]) {
                    $(#[target_feature(enable = $feature)])+
                    fn compute<K: Kernel>(kernel: &K, product: &Product, task: &Task) -> Vec<u8> {
                        blocked::compute(kernel, product, task)
                    }
                    // SAFETY: only `detect` makes `self`, and it found every feature.
                    product.run(cpu, kernel, answers, |task| unsafe { compute(kernel, product, task) });
                }
            }
        };
    }

    isa!(Avx512: "avx512f" "avx512bw" "avx512vl" "avx512vnni" "gfni");
    isa!(Avx2: "avx2");

    impl Avx512 {
        pub(super) fn dispatch(self, cpu: &Cpu, product: &Product, answers: &mut [&mut [u8]]) {
            match (product.field.characteristic(), product.coefficients) {
                (2, Coefficients::Field) => {
                    self.run(&Gfni::new(self, product), cpu, product, answers)
                }
                (2, Coefficients::Bits) => self.run(&GfniBits(self), cpu, product, answers),
                _ => self.run(&Vnni(self, Digits::new(product)), cpu, product, answers),
            }
        }
    }

    impl Avx2 {
        pub(super) fn dispatch(self, cpu: &Cpu, product: &Product, answers: &mut [&mut [u8]]) {
            match (product.field.characteristic(), product.coefficients) {
                (2, Coefficients::Field) => {
                    self.run(&Shuffle::new(self, product), cpu, product, answers)
                }
                (2, Coefficients::Bits) => {
                    self.run(&FourRussians::new(product), cpu, product, answers)
                }
                _ => self.run(&Float::<32>(Digits::new(product)), cpu, product, answers),
            }
        }
    }
}

impl fmt::Display for Tier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Avx512 => "AVX-512 with GFNI",
            Self::Avx2 => "AVX2",
            Self::Portable => "portable SIMD",
        })
    }
}

impl FromStr for Tier {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        Self::ALL.into_iter().find(|tier| tier.name() == name).ok_or_else(|| {
            let names = Self::ALL.iter().map(|tier| tier.name()).join(", ");
            error!(Invalid, "there is no instruction set {name:?}; there are {names}")
        })
    }
}
