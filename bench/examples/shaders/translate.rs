//! Translates WGSL into what each platform's driver is given, with naga, as wgpu does.

use anyhow::{Result, anyhow};
use naga::{
    AddressSpace, Module,
    back::{msl, pipeline_constants::process_overrides, spv},
    proc::{BoundsCheckPolicies, BoundsCheckPolicy},
    valid::{Capabilities, ModuleInfo, Validator},
};
use pirx::internal::Listing;

/// A shader as a Vulkan driver is given it.
pub struct Spirv {
    pub words: Vec<u32>,
    /// The kind of buffer at each binding, in the order of their numbers.
    pub bindings: Vec<BufferKind>,
}

#[derive(Clone, Copy)]
pub enum BufferKind {
    Uniform,
    Storage,
}

/// Translates `shader` with the options that wgpu gives a Vulkan card that has robust buffers.
pub fn to_spirv(shader: &Listing) -> Result<Spirv> {
    let (module, info) = specialize(shader)?;
    let options = spv::Options {
        lang_version: (1, 6),
        flags: spv::WriterFlags::empty(),
        bounds_check_policies: vulkan_bounds_checks(),
        zero_initialize_workgroup_memory: spv::ZeroInitializeWorkgroupMemoryMode::None,
        ..Default::default()
    };
    let words = spv::write_vec(&module, &info, &options, None)?;
    Ok(Spirv { words, bindings: bindings(&module) })
}

/// Translates `shader` into Metal, but with the same checks as [`to_spirv`] gives it.
pub fn to_metal(shader: &Listing) -> Result<String> {
    let (module, info) = specialize(shader)?;
    let options = msl::Options {
        lang_version: (2, 1),
        bounds_check_policies: vulkan_bounds_checks(),
        zero_initialize_workgroup_memory: false,
        ..Default::default()
    };
    let (metal, translation) = msl::write_string(&module, &info, &options, &Default::default())?;
    // naga leaves out an entry point that it cannot translate, and gives the cause here.
    for entry_point in translation.entry_point_names {
        entry_point?;
    }
    Ok(metal)
}

/// Parses and validates `shader`, and gives each `override` its value.
fn specialize(shader: &Listing) -> Result<(Module, ModuleInfo)> {
    let module = naga::front::wgsl::parse_str(&shader.source)
        .map_err(|cause| anyhow!(cause.emit_to_string(&shader.source)))?;
    let info = Validator::new(Default::default(), Capabilities::empty()).validate(&module)?;

    let constants = shader.constants.iter().map(|&(name, value)| (name.into(), value)).collect();
    let (module, info) = process_overrides(&module, &info, None, &constants)?;
    Ok((module.into_owned(), info.into_owned()))
}

/// The bounds checks that wgpu adds where buffers are robust, which means that the driver checks those.
fn vulkan_bounds_checks() -> BoundsCheckPolicies {
    BoundsCheckPolicies {
        index: BoundsCheckPolicy::Restrict,
        buffer: BoundsCheckPolicy::Unchecked,
        ..Default::default()
    }
}

fn bindings(module: &Module) -> Vec<BufferKind> {
    let mut kinds = Vec::new();
    for (_, variable) in module.global_variables.iter() {
        let Some(place) = variable.binding else { continue };
        let number = place.binding as usize;
        if kinds.len() <= number {
            kinds.resize(number + 1, BufferKind::Storage);
        }
        if variable.space == AddressSpace::Uniform {
            kinds[number] = BufferKind::Uniform;
        }
    }
    kinds
}

#[test]
fn every_shader_translates_for_metal_and_direct3d() {
    for shader in pirx::internal::shaders() {
        let metal = to_metal(&shader).unwrap();
        assert!(metal.contains("kernel void"), "{}", shader.name);

        let (module, info) = specialize(&shader).unwrap();
        let mut direct3d = String::new();
        naga::back::hlsl::Writer::new(&mut direct3d, &Default::default(), &Default::default())
            .write(&module, &info, None)
            .unwrap();
        assert!(direct3d.contains("[numthreads("), "{}", shader.name);
    }
}
