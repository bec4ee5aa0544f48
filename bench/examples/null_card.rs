//! A Vulkan driver that poses as a discrete card of endless speed, for machines that have none.
//!
//! It is lavapipe under another name and type, so it takes pirx down the paths that only a card takes. While it
//! holds a large buffer it drops every upload and dispatch, and so leaves only the host's work to be measured.
//! Its sums are then zeros, which are right only on a share of zeros. `docs/performance.md` says how to load it.

#![allow(unsafe_code, clippy::missing_safety_doc)]

use std::{
    collections::BTreeMap,
    ffi::{CStr, c_char},
    mem::transmute,
    sync::{LazyLock, Mutex, MutexGuard},
};

use ash::vk;
use libloading::Library;

/// Buffers of more bytes than this are shares, or samples to time kernels on.
const LARGE_BYTES: u64 = 64 << 20;

// SAFETY: loading a Vulkan driver only runs its initialisers, as the loader would.
static LAVAPIPE: LazyLock<Library> =
    LazyLock::new(|| unsafe { Library::new("libvulkan_lvp.so") }.expect("lavapipe is installed"));
/// Lavapipe's own versions of the functions that are replaced here.
static ORIGINALS: Mutex<BTreeMap<&CStr, Function>> = Mutex::new(BTreeMap::new());
static BUFFERS: Mutex<BTreeMap<vk::Buffer, Buffer>> = Mutex::new(BTreeMap::new());

type Function = unsafe extern "system" fn();

struct Buffer {
    is_large: bool,
    is_staging: bool,
}

fn buffers() -> MutexGuard<'static, BTreeMap<vk::Buffer, Buffer>> {
    BUFFERS.lock().expect("nothing panics under this lock")
}

fn is_dropping_work() -> bool {
    buffers().values().any(|buffer| buffer.is_large)
}

/// Lavapipe's function called `$name`, as the Vulkan type `$type`. It must have been asked for.
macro_rules! original {
    ($name:literal as $type:ident) => {{
        let function = ORIGINALS.lock().expect("nothing panics under this lock")[$name];
        transmute::<Function, vk::$type>(function)
    }};
}

/// What the loader gets for the function called `name`, where lavapipe has given `original`.
unsafe fn replace(name: *const c_char, original: vk::PFN_vkVoidFunction) -> vk::PFN_vkVoidFunction {
    let ours = [
        (c"vkGetDeviceProcAddr", device_function as *const ()),
        (c"vkGetPhysicalDeviceProperties", properties as *const ()),
        (c"vkGetPhysicalDeviceProperties2", more_properties as *const ()),
        (c"vkCreateBuffer", create_buffer as *const ()),
        (c"vkDestroyBuffer", destroy_buffer as *const ()),
        (c"vkCmdCopyBuffer", copy_buffer as *const ()),
        (c"vkCmdDispatch", dispatch as *const ()),
    ];
    // SAFETY: the loader names a function by a C string.
    let name = unsafe { CStr::from_ptr(name) };
    let Some(&(name, replacement)) = ours.iter().find(|(own, _)| *own == name) else {
        return original;
    };
    ORIGINALS.lock().expect("nothing panics under this lock").insert(name, original?);
    // SAFETY: the caller casts it back to the type that its name has, which is the replacement's.
    Some(unsafe { transmute::<*const (), Function>(replacement) })
}

/// Agrees with the loader on a version of the interface between the two.
#[unsafe(export_name = "vk_icdNegotiateLoaderICDInterfaceVersion")]
pub unsafe extern "system" fn negotiate(version: *mut u32) -> vk::Result {
    type Negotiate = unsafe extern "system" fn(*mut u32) -> vk::Result;
    // SAFETY: every driver exports this function with this type, and the argument is the loader's.
    unsafe {
        let original = LAVAPIPE.get::<Negotiate>(b"vk_icdNegotiateLoaderICDInterfaceVersion");
        original.expect("lavapipe is a driver")(version)
    }
}

/// Gives the loader each of the driver's functions by name.
#[unsafe(export_name = "vk_icdGetInstanceProcAddr")]
pub unsafe extern "system" fn instance_function(
    instance: vk::Instance,
    name: *const c_char,
) -> vk::PFN_vkVoidFunction {
    // SAFETY: every driver exports this function with this type, and the arguments are the loader's.
    unsafe {
        let original = LAVAPIPE.get::<vk::PFN_vkGetInstanceProcAddr>(b"vk_icdGetInstanceProcAddr");
        replace(name, original.expect("lavapipe is a driver")(instance, name))
    }
}

unsafe extern "system" fn device_function(
    device: vk::Device,
    name: *const c_char,
) -> vk::PFN_vkVoidFunction {
    // SAFETY: the original gets its caller's arguments.
    unsafe {
        replace(name, original!(c"vkGetDeviceProcAddr" as PFN_vkGetDeviceProcAddr)(device, name))
    }
}

fn disguise(properties: &mut vk::PhysicalDeviceProperties) {
    properties.device_type = vk::PhysicalDeviceType::DISCRETE_GPU;
    *properties = properties.device_name(c"null card").expect("the name is short");
    // Lavapipe binds 128 MiB at most, which would cut a share into more tiles and jobs than a card has.
    properties.limits.max_storage_buffer_range = 1 << 30;
}

unsafe extern "system" fn properties(
    card: vk::PhysicalDevice,
    result: *mut vk::PhysicalDeviceProperties,
) {
    // SAFETY: the original gets its caller's arguments, and fills `result`.
    unsafe {
        original!(c"vkGetPhysicalDeviceProperties" as PFN_vkGetPhysicalDeviceProperties)(
            card, result,
        );
        disguise(&mut *result);
    }
}

unsafe extern "system" fn more_properties(
    card: vk::PhysicalDevice,
    result: *mut vk::PhysicalDeviceProperties2,
) {
    // SAFETY: the original gets its caller's arguments, and fills `result`.
    unsafe {
        original!(c"vkGetPhysicalDeviceProperties2" as PFN_vkGetPhysicalDeviceProperties2)(
            card, result,
        );
        disguise(&mut (*result).properties);
    }
}

unsafe extern "system" fn create_buffer(
    device: vk::Device,
    wanted: *const vk::BufferCreateInfo,
    allocator: *const vk::AllocationCallbacks,
    result: *mut vk::Buffer,
) -> vk::Result {
    // SAFETY: the original gets its caller's arguments, and on success has filled `result`.
    unsafe {
        let outcome =
            original!(c"vkCreateBuffer" as PFN_vkCreateBuffer)(device, wanted, allocator, result);
        if outcome == vk::Result::SUCCESS {
            let is_staging = !(*wanted).usage.contains(vk::BufferUsageFlags::STORAGE_BUFFER);
            buffers()
                .insert(*result, Buffer { is_large: (*wanted).size > LARGE_BYTES, is_staging });
        }
        outcome
    }
}

unsafe extern "system" fn destroy_buffer(
    device: vk::Device,
    buffer: vk::Buffer,
    allocator: *const vk::AllocationCallbacks,
) {
    buffers().remove(&buffer);
    // SAFETY: the original gets its caller's arguments.
    unsafe { original!(c"vkDestroyBuffer" as PFN_vkDestroyBuffer)(device, buffer, allocator) }
}

/// Drops only uploads. A download must still happen, or the host would read stale sums.
unsafe extern "system" fn copy_buffer(
    commands: vk::CommandBuffer,
    from: vk::Buffer,
    to: vk::Buffer,
    count: u32,
    regions: *const vk::BufferCopy,
) {
    let is_upload = buffers().get(&from).is_some_and(|buffer| buffer.is_staging);
    if !(is_upload && is_dropping_work()) {
        // SAFETY: the original gets its caller's arguments.
        unsafe {
            original!(c"vkCmdCopyBuffer" as PFN_vkCmdCopyBuffer)(commands, from, to, count, regions)
        }
    }
}

unsafe extern "system" fn dispatch(commands: vk::CommandBuffer, x: u32, y: u32, z: u32) {
    if !is_dropping_work() {
        // SAFETY: the original gets its caller's arguments.
        unsafe { original!(c"vkCmdDispatch" as PFN_vkCmdDispatch)(commands, x, y, z) }
    }
}
