//! A type for each instruction set, whose values prove that the processor has it.
//!
//! Only detection makes such a value, so code that holds one may use those instructions.

use super::product::{Method, Product, Task};

/// An instruction set that this processor has.
pub(super) trait Isa: Copy + Sync {
    /// Runs `method` on `task`, with its loops compiled for this instruction set.
    fn compute(self, method: &impl Method, product: &Product, task: &Task) -> Vec<u8>;
}

/// The instruction set that the compilation target promises, which needs no detection.
#[derive(Clone, Copy)]
pub(super) struct Baseline;

impl Isa for Baseline {
    fn compute(self, method: &impl Method, product: &Product, task: &Task) -> Vec<u8> {
        method.compute(product, task)
    }
}

#[cfg(target_arch = "x86_64")]
macro_rules! isa {
    ($name:ident: $($feature:tt)+) => {
        #[derive(Clone, Copy)]
        pub(super) struct $name(());

        impl $name {
            pub fn detect() -> Option<Self> {
                ($(is_x86_feature_detected!($feature))&&+).then_some(Self(()))
            }
        }

        impl Isa for $name {
            fn compute(self, method: &impl Method, product: &Product, task: &Task) -> Vec<u8> {
                $(#[target_feature(enable = $feature)])+
                fn compute(method: &impl Method, product: &Product, task: &Task) -> Vec<u8> {
                    method.compute(product, task)
                }
                // SAFETY: only `detect` makes `self`, and it found every feature.
                unsafe { compute(method, product, task) }
            }
        }
    };
}

#[cfg(target_arch = "x86_64")]
isa!(Avx512: "avx512f" "avx512bw" "avx512vl" "avx512vnni" "gfni");
#[cfg(target_arch = "x86_64")]
isa!(Avx2Gfni: "avx2" "gfni");
#[cfg(target_arch = "x86_64")]
isa!(Avx2: "avx2");
