//! Mesa's compiler for AMD cards, through Vulkan. Nothing can run on its device.

#![allow(unsafe_code)]

use std::{env, fs};

use anyhow::{Context, Result};
use ash::{khr::pipeline_executable_properties as executable, vk};

const FAMILY: &str = "navi21";
const DRIVERS: &str = "/usr/share/vulkan/icd.d";

/// RADV's shader compiler. Its Vulkan device is never destroyed, since the process soon ends.
pub struct Compiler {
    pub name: String,
    device: ash::Device,
    executables: executable::Device,
    _library: ash::Entry,
}

/// One shader's machine code, and the registers that it takes.
pub struct Code {
    /// Vector registers.
    pub registers: u64,
    /// Registers that went to memory, and bytes of private arrays that did.
    pub spills: u64,
    pub assembly: String,
}

impl Compiler {
    /// Loads RADV. This sets environment variables, so call it before any thread is started.
    pub fn open() -> Result<Self> {
        let mut drivers =
            fs::read_dir(DRIVERS).into_iter().flatten().flatten().map(|entry| entry.path());
        let driver = drivers.find(|path| {
            path.to_string_lossy().contains("radeon_icd")
                && !path.to_string_lossy().contains("i686")
        });
        let driver = driver.context("RADV is missing: on Debian, install mesa-vulkan-drivers")?;
        // SAFETY: there is no other thread to read the environment. The rest are Vulkan calls, each
        // with the handles that those before it made, and with structures that outlive it.
        unsafe {
            env::set_var("VK_ICD_FILENAMES", driver);
            env::set_var("RADV_FORCE_FAMILY", FAMILY);
            env::set_var("NODEVICE_SELECT", "1");
            let library = ash::Entry::load()?;
            let application = vk::ApplicationInfo::default().api_version(vk::API_VERSION_1_3);
            let instance = library.create_instance(
                &vk::InstanceCreateInfo::default().application_info(&application),
                None,
            )?;
            let card =
                *instance.enumerate_physical_devices()?.first().context("RADV offers no device")?;
            let version = instance.get_physical_device_properties(card).driver_version;

            let queues = [vk::DeviceQueueCreateInfo::default().queue_priorities(&[1.0])];
            let extensions = [executable::NAME.as_ptr(), ash::ext::robustness2::NAME.as_ptr()];
            let features = vk::PhysicalDeviceFeatures::default().robust_buffer_access(true);
            let mut robust =
                vk::PhysicalDeviceRobustness2FeaturesEXT::default().robust_buffer_access2(true);
            let mut dots =
                vk::PhysicalDeviceVulkan13Features::default().shader_integer_dot_product(true);
            let mut capture = vk::PhysicalDevicePipelineExecutablePropertiesFeaturesKHR::default()
                .pipeline_executable_info(true);
            let wanted = vk::DeviceCreateInfo::default()
                .queue_create_infos(&queues)
                .enabled_extension_names(&extensions)
                .enabled_features(&features)
                .push_next(&mut robust)
                .push_next(&mut dots)
                .push_next(&mut capture);
            let device = instance.create_device(card, &wanted, None)?;
            let name = format!(
                "Mesa {}.{} for {FAMILY}",
                vk::api_version_major(version),
                vk::api_version_minor(version)
            );
            Ok(Self {
                name,
                executables: executable::Device::new(&instance, &device),
                device,
                _library: library,
            })
        }
    }

    /// Compiles the compute shader `spirv`. `uniforms` says of each binding whether it is a uniform
    /// buffer or a storage buffer.
    pub fn compile(&self, spirv: &[u32], uniforms: &[bool]) -> Result<Code> {
        let binding = |(number, &is_uniform)| {
            let kind = if is_uniform {
                vk::DescriptorType::UNIFORM_BUFFER
            } else {
                vk::DescriptorType::STORAGE_BUFFER
            };
            let binding =
                vk::DescriptorSetLayoutBinding::default().binding(number).descriptor_type(kind);
            binding.descriptor_count(1).stage_flags(vk::ShaderStageFlags::COMPUTE)
        };
        let device = &self.device;
        let bindings = (0..).zip(uniforms).map(binding).collect::<Vec<_>>();
        // SAFETY: Vulkan calls on this device, with naga's valid SPIR-V and a layout that matches it.
        // Each text is written into a buffer of the length that the driver asked for.
        unsafe {
            let set = [device.create_descriptor_set_layout(
                &vk::DescriptorSetLayoutCreateInfo::default().bindings(&bindings),
                None,
            )?];
            let layout = device.create_pipeline_layout(
                &vk::PipelineLayoutCreateInfo::default().set_layouts(&set),
                None,
            )?;
            let module = device
                .create_shader_module(&vk::ShaderModuleCreateInfo::default().code(spirv), None)?;
            let stage = vk::PipelineShaderStageCreateInfo::default()
                .stage(vk::ShaderStageFlags::COMPUTE)
                .module(module)
                .name(c"main");
            let flags = vk::PipelineCreateFlags::CAPTURE_STATISTICS_KHR
                | vk::PipelineCreateFlags::CAPTURE_INTERNAL_REPRESENTATIONS_KHR;
            let wanted =
                [vk::ComputePipelineCreateInfo::default().flags(flags).stage(stage).layout(layout)];
            let pipelines = device
                .create_compute_pipelines(vk::PipelineCache::null(), &wanted, None)
                .map_err(|(_, cause)| cause)?;
            let which = vk::PipelineExecutableInfoKHR::default().pipeline(pipelines[0]);

            let statistics = self.executables.get_pipeline_executable_statistics(&which)?;
            let figure = |name: &std::ffi::CStr| {
                let found = statistics.iter().find(|figure| figure.name_as_c_str() == Ok(name));
                found
                    .map(|figure| figure.value.u64)
                    .with_context(|| format!("RADV gives no {name:?}"))
            };
            let mut texts =
                self.executables.get_pipeline_executable_internal_representations(&which)?;
            let mut buffers: Vec<_> = texts.iter().map(|text| vec![0u8; text.data_size]).collect();
            texts
                .iter_mut()
                .zip(&mut buffers)
                .for_each(|(text, buffer)| text.p_data = buffer.as_mut_ptr().cast());
            let fill = self.executables.fp().get_pipeline_executable_internal_representations_khr;
            fill(device.handle(), &which, &mut (texts.len() as u32), texts.as_mut_ptr())
                .result()?;
            let assembly = texts
                .iter()
                .position(|text| text.name_as_c_str() == Ok(c"Assembly"))
                .context("RADV gives no assembly")?;
            Ok(Code {
                registers: figure(c"VGPRs")?,
                spills: figure(c"Spilled VGPRs")?
                    + figure(c"Spilled SGPRs")?
                    + figure(c"Scratch size")?,
                assembly: String::from_utf8_lossy(&buffers[assembly]).into(),
            })
        }
    }
}
