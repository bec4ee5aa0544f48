//! Compiles shaders with RADV, Mesa's Vulkan driver for AMD cards.
//!
//! RADV can be told to pose as a card that is not there. Nothing can run on that device, but it builds
//! pipelines, and gives their statistics and machine code.

#![allow(unsafe_code)]

use std::{env, ffi::CStr, fs, path::PathBuf};

use anyhow::{Context, Result};
use ash::{khr::pipeline_executable_properties as executable, vk};

use crate::translate::{BufferKind, Spirv};

/// The chip of the RX 6900 XT.
const FAMILY: &str = "navi21";
const DRIVERS: &str = "/usr/share/vulkan/icd.d";

/// RADV's shader compiler. Its Vulkan objects are never destroyed, since the process soon ends.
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
        let driver =
            find_driver().context("RADV is missing: on Debian, install mesa-vulkan-drivers")?;
        // SAFETY: there is no other thread to read the environment.
        unsafe {
            env::set_var("VK_ICD_FILENAMES", driver);
            env::set_var("RADV_FORCE_FAMILY", FAMILY);
            env::set_var("NODEVICE_SELECT", "1");
        }

        let application = vk::ApplicationInfo::default().api_version(vk::API_VERSION_1_3);
        let wanted = vk::InstanceCreateInfo::default().application_info(&application);
        // SAFETY: each Vulkan call has the handles that those before it made, and the library is kept.
        unsafe {
            let library = ash::Entry::load()?;
            let instance = library.create_instance(&wanted, None)?;
            let cards = instance.enumerate_physical_devices()?;
            let card = *cards.first().context("RADV offers no device")?;

            let version = instance.get_physical_device_properties(card).driver_version;
            let major = vk::api_version_major(version);
            let minor = vk::api_version_minor(version);
            let name = format!("Mesa {major}.{minor} for {FAMILY}");

            let device = create_device(&instance, card)?;
            let executables = executable::Device::new(&instance, &device);
            Ok(Self { name, device, executables, _library: library })
        }
    }

    /// Compiles a compute shader whose entry point is `main`.
    pub fn compile(&self, shader: &Spirv) -> Result<Code> {
        let pipeline = self.pipeline(shader)?;
        let executable = vk::PipelineExecutableInfoKHR::default().pipeline(pipeline);

        let mut spills = 0;
        for name in [c"Spilled VGPRs", c"Spilled SGPRs", c"Scratch size"] {
            spills += self.statistic(&executable, name)?;
        }
        let registers = self.statistic(&executable, c"VGPRs")?;
        Ok(Code { registers, spills, assembly: self.assembly(&executable)? })
    }

    /// Builds a pipeline that keeps its statistics and its machine code.
    fn pipeline(&self, shader: &Spirv) -> Result<vk::Pipeline> {
        let code = vk::ShaderModuleCreateInfo::default().code(&shader.words);
        // SAFETY: naga writes valid SPIR-V.
        let module = unsafe { self.device.create_shader_module(&code, None)? };

        let stage = vk::PipelineShaderStageCreateInfo::default()
            .stage(vk::ShaderStageFlags::COMPUTE)
            .module(module)
            .name(c"main");
        let flags = vk::PipelineCreateFlags::CAPTURE_STATISTICS_KHR
            | vk::PipelineCreateFlags::CAPTURE_INTERNAL_REPRESENTATIONS_KHR;
        let layout = self.layout(&shader.bindings)?;
        let wanted =
            [vk::ComputePipelineCreateInfo::default().flags(flags).stage(stage).layout(layout)];
        // SAFETY: the module and the layout are this device's, and both come from the same shader.
        let pipelines = unsafe {
            self.device.create_compute_pipelines(vk::PipelineCache::null(), &wanted, None)
        };
        Ok(pipelines.map_err(|(_, cause)| cause)?[0])
    }

    fn layout(&self, buffers: &[BufferKind]) -> Result<vk::PipelineLayout> {
        let bindings: Vec<_> =
            (0..).zip(buffers).map(|(number, &kind)| binding(number, kind)).collect();
        let set = vk::DescriptorSetLayoutCreateInfo::default().bindings(&bindings);
        // SAFETY: the bindings have different numbers, and the set is made on the layout's device.
        unsafe {
            let sets = [self.device.create_descriptor_set_layout(&set, None)?];
            let layout = vk::PipelineLayoutCreateInfo::default().set_layouts(&sets);
            Ok(self.device.create_pipeline_layout(&layout, None)?)
        }
    }

    fn statistic(&self, executable: &vk::PipelineExecutableInfoKHR, name: &CStr) -> Result<u64> {
        // SAFETY: the pipeline is this device's, and was built to keep its statistics.
        let all = unsafe { self.executables.get_pipeline_executable_statistics(executable)? };
        let named = all.iter().find(|statistic| statistic.name_as_c_str() == Ok(name));
        let statistic = named.with_context(|| format!("RADV gives no {name:?}"))?;
        // SAFETY: RADV gives its statistics as unsigned integers.
        Ok(unsafe { statistic.value.u64 })
    }

    /// Fetches a pipeline's machine code. ash gives only the size of each text, so a second call fills it.
    fn assembly(&self, executable: &vk::PipelineExecutableInfoKHR) -> Result<String> {
        // SAFETY: the pipeline is this device's, and was built to keep its texts.
        let mut texts = unsafe {
            self.executables.get_pipeline_executable_internal_representations(executable)?
        };
        let named = texts.iter_mut().find(|text| text.name_as_c_str() == Ok(c"Assembly"));
        let text = named.context("RADV gives no assembly")?;
        let mut assembly = vec![0u8; text.data_size];
        text.p_data = assembly.as_mut_ptr().cast();

        let fill = self.executables.fp().get_pipeline_executable_internal_representations_khr;
        let mut count = texts.len() as u32;
        // SAFETY: the assembly's buffer has the size that the driver asked for. The other texts have null
        // buffers, which the driver leaves alone.
        unsafe { fill(self.device.handle(), executable, &mut count, texts.as_mut_ptr()) }
            .result()?;
        Ok(String::from_utf8_lossy(&assembly).into())
    }
}

/// The file that tells Vulkan's loader where the 64-bit RADV is.
fn find_driver() -> Option<PathBuf> {
    let mut files = fs::read_dir(DRIVERS).ok()?.flatten().map(|entry| entry.path());
    files.find(|path| {
        let path = path.to_string_lossy();
        path.contains("radeon_icd") && !path.contains("i686")
    })
}

/// Opens `card` with robust buffers and integer dot products, as wgpu would, and with access to pipelines'
/// machine code.
///
/// # Safety
/// `card` must be one of `instance`'s.
unsafe fn create_device(instance: &ash::Instance, card: vk::PhysicalDevice) -> Result<ash::Device> {
    let queues = [vk::DeviceQueueCreateInfo::default().queue_priorities(&[1.0])];
    let extensions = [executable::NAME.as_ptr(), ash::ext::robustness2::NAME.as_ptr()];
    let features = vk::PhysicalDeviceFeatures::default().robust_buffer_access(true);
    let mut robust =
        vk::PhysicalDeviceRobustness2FeaturesEXT::default().robust_buffer_access2(true);
    let mut dots = vk::PhysicalDeviceVulkan13Features::default().shader_integer_dot_product(true);
    let mut capture = vk::PhysicalDevicePipelineExecutablePropertiesFeaturesKHR::default()
        .pipeline_executable_info(true);

    let wanted = vk::DeviceCreateInfo::default()
        .queue_create_infos(&queues)
        .enabled_extension_names(&extensions)
        .enabled_features(&features)
        .push_next(&mut robust)
        .push_next(&mut dots)
        .push_next(&mut capture);
    // SAFETY: the caller vouches for the card, and each structure outlives the call.
    Ok(unsafe { instance.create_device(card, &wanted, None)? })
}

fn binding(number: u32, kind: BufferKind) -> vk::DescriptorSetLayoutBinding<'static> {
    let descriptor_type = match kind {
        BufferKind::Uniform => vk::DescriptorType::UNIFORM_BUFFER,
        BufferKind::Storage => vk::DescriptorType::STORAGE_BUFFER,
    };
    vk::DescriptorSetLayoutBinding::default()
        .binding(number)
        .descriptor_type(descriptor_type)
        .descriptor_count(1)
        .stage_flags(vk::ShaderStageFlags::COMPUTE)
}
