//! Translates WGSL into what each platform's driver is given.

use anyhow::{Result, anyhow};
use naga::{
    Module,
    back::{pipeline_constants::process_overrides, spv},
    proc::{BoundsCheckPolicies, BoundsCheckPolicy},
    valid::{Capabilities, ModuleInfo, Validator},
};
use pirx::internal::Listing;

fn specialize(shader: &Listing) -> Result<(Module, ModuleInfo)> {
    let module = naga::front::wgsl::parse_str(&shader.source)
        .map_err(|cause| anyhow!(cause.emit_to_string(&shader.source)))?;
    let info = Validator::new(Default::default(), Capabilities::empty()).validate(&module)?;
    let constants = shader.constants.iter().map(|&(name, value)| (name.into(), value)).collect();
    let (module, info) = process_overrides(&module, &info, None, &constants)?;
    Ok((module.into_owned(), info.into_owned()))
}

/// Translates `shader` with the options that wgpu gives a card that has robust buffers. Returns the
/// SPIR-V, and for each binding whether it is a uniform.
pub fn to_spirv(shader: &Listing) -> Result<(Vec<u32>, Vec<bool>)> {
    let (module, info) = specialize(shader)?;
    let options = spv::Options {
        lang_version: (1, 6),
        flags: spv::WriterFlags::empty(),
        bounds_check_policies: BoundsCheckPolicies {
            index: BoundsCheckPolicy::Restrict,
            buffer: BoundsCheckPolicy::Unchecked,
            ..Default::default()
        },
        zero_initialize_workgroup_memory: spv::ZeroInitializeWorkgroupMemoryMode::None,
        ..Default::default()
    };
    let mut bindings = Vec::new();
    for (_, variable) in module.global_variables.iter() {
        if let Some(number) = variable.binding.map(|place| place.binding as usize) {
            bindings.resize(bindings.len().max(number + 1), false);
            bindings[number] = variable.space == naga::AddressSpace::Uniform;
        }
    }
    Ok((spv::write_vec(&module, &info, &options, None)?, bindings))
}

#[test]
fn every_shader_translates_for_metal_and_direct3d() {
    use naga::back::{hlsl, msl};
    for shader in pirx::internal::shaders() {
        let (module, info) = specialize(&shader).unwrap();
        let options = msl::Options { lang_version: (2, 1), ..Default::default() };
        let (metal, entries) =
            msl::write_string(&module, &info, &options, &Default::default()).unwrap();
        assert!(
            metal.contains("kernel void") && entries.entry_point_names[0].is_ok(),
            "{}",
            shader.name
        );
        let mut direct3d = String::new();
        hlsl::Writer::new(&mut direct3d, &Default::default(), &Default::default())
            .write(&module, &info, None)
            .unwrap();
        assert!(direct3d.contains("[numthreads("), "{}", shader.name);
    }
}
