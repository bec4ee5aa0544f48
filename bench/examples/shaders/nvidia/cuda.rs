//! Translates WGSL into CUDA, by way of naga's Metal.
//!
//! Metal and CUDA are both C++. `metal.cuh` supplies Metal's types and functions, and this module
//! rewrites the few forms that a header cannot. The result is only compiled, and never run.

use anyhow::{Context, Result};
use pirx::internal::Listing;
use regex::Regex;

use crate::translate;

/// Metal has no instruction for `dot4U8Packed`, where Vulkan and CUDA do. So the shader calls this
/// function instead, and `metal.cuh` replaces it.
const PACKED_DOT: &str = "fn packed_dot(a: u32, b: u32) -> u32 { return dot4U8Packed(a, b); }";

/// Patterns in naga's Metal, each with what it becomes in CUDA.
const REWRITES: [(&str, &str); 5] = [
    // `metal.cuh` stands in for the headers, and for the body of `packed_dot`.
    (r"(?m)^#include .*", ""),
    (r"(?ms)^uint packed_dot\(.*?^\}", ""),
    // A Vulkan driver inlines every function. A real call would need a stack.
    (r"(?m)^[\w:]+ \w+\(", "__forceinline__ $0"),
    // A literal without a suffix is a float in Metal, but a double in CUDA.
    (r"\b\d+\.\d+\b", "${0}f"),
    // C++ has no swizzles.
    (r"\.([xyzw]{2,4})\b", r#".swizzle("$1")"#),
];

/// The first lines of a Metal kernel, which give its workgroup's size and its arguments.
const SIGNATURE: &str = r"(?s)\[\[max_total_threads_per_threadgroup\((?<threads>\d+)\)\]\] kernel void \w+\((?<arguments>.*?)\n\) \{";

/// Translates `shader` into a CUDA program that has one kernel.
pub fn translate(shader: &Listing) -> Result<String> {
    let source = shader.source.replace("dot4U8Packed", "packed_dot") + PACKED_DOT;
    let mut text = translate::to_metal(&Listing { source, ..shader.clone() })?;

    for (pattern, replacement) in REWRITES {
        text = Regex::new(pattern)?.replace_all(&text, replacement).into_owned();
    }
    let metal = Regex::new(SIGNATURE)?.captures(&text).context("naga wrote no compute kernel")?;
    let text = text.replace(&metal[0], &signature(&metal["threads"], &metal["arguments"]));

    Ok(format!("{}\nnamespace shader {{\n{text}}}\n", include_str!("metal.cuh")))
}

/// The first lines of a CUDA kernel that has `threads` in a workgroup, and Metal's `arguments`.
/// Buffers stay arguments. Workgroup memory and built-in values become local variables.
fn signature(threads: &str, arguments: &str) -> String {
    let mut buffers = Vec::new();
    let mut locals = String::new();
    for argument in arguments.split(',').map(str::trim) {
        let (declaration, attribute) = argument.split_once(" [[").unwrap_or((argument, ""));
        let by_value = declaration.replace('&', "");
        match declaration.split(' ').next() {
            // CUDA keeps a kernel's arguments in a constant bank, which is where uniforms belong.
            Some("constant") => buffers.push(format!("__grid_constant__ {by_value}")),
            // SPIR-V lets a compiler assume that buffers do not overlap.
            Some("device") => buffers.push(declaration.replace('&', "& __restrict__")),
            Some("threadgroup") => locals += &format!("__shared__ {by_value};\n"),
            _ => {
                let built_in = attribute.trim_end_matches(']');
                locals += &format!("{declaration} = metal::{built_in}();\n");
            }
        }
    }
    let buffers = buffers.join(", ");
    // Room for one workgroup is asked for. Left to itself, ptxas may spill a few words by choice, to fit more.
    format!("__global__ void __launch_bounds__({threads}, 1) kernel({buffers}) {{\n{locals}")
}
