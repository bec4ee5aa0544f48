//! The way to an NVIDIA card, through NVIDIA's own driver.
//!
//! CUDA needs only a part of that driver, and many hosts and containers have no more than that part.

use std::path::{Path, PathBuf};

use super::{
    cause::Reason,
    loader,
    machine::HostMachine,
    pci::{self, PciCard, Vendor},
};

/// The library that holds the Vulkan driver.
const VULKAN_DRIVER: &str = "libGLX_nvidia.so.0";

/// The libraries that the Vulkan driver needs and does not bring, each with its Debian package.
const DEPENDENCIES: [(&str, &str); 2] = [("libEGL.so.1", "libegl1"), ("libXext.so.6", "libxext6")];

/// Where clusters that do without NVIDIA's container toolkit mount the host's libraries and ICD file.
const MOUNTED_LIBRARIES: [&str; 2] = ["/usr/local/nvidia/lib64", "/usr/local/nvidia/lib"];
const MOUNTED_ICD_FOLDERS: [&str; 2] =
    ["/usr/local/nvidia/share/vulkan/icd.d", "/usr/local/nvidia/vulkan/icd.d"];

/// What keeps NVIDIA's `cards` from `machine`. A sandbox may hide the bus, so its device files count too.
pub(super) fn causes(machine: &HostMachine, cards: &[&PciCard]) -> Vec<Reason> {
    let numbers = device_numbers(machine);
    if numbers.is_empty() {
        return Vec::from_iter(pci::why_no_device_file(machine, cards));
    }
    if is_given_a_slice(machine) || numbers.iter().all(|&number| is_sliced(machine, number)) {
        return vec![Reason::Mig];
    }

    let mut causes = Vec::from_iter(refusal(machine, &numbers));
    causes.extend(driver_causes(machine));
    if causes.is_empty() {
        causes.push(mismatch(machine).unwrap_or(Reason::NvidiaRefuses));
    }
    causes
}

/// The number N of each `/dev/nvidiaN`. There is one such file for each card.
fn device_numbers(machine: &HostMachine) -> Vec<u32> {
    let names = machine.names("/dev");
    names.iter().filter_map(|name| name.strip_prefix("nvidia")?.parse().ok()).collect()
}

/// Whether the process was told to use a MIG slice, by its UUID or as `CARD:SLICE`.
fn is_given_a_slice(machine: &HostMachine) -> bool {
    let mut devices = machine.list("NVIDIA_VISIBLE_DEVICES", ',');
    devices.extend(machine.list("CUDA_VISIBLE_DEVICES", ','));
    let is_number = |text: &str| text.parse::<u32>().is_ok();
    devices.iter().any(|device| match device.split_once(':') {
        Some((card, slice)) => is_number(card) && is_number(slice),
        None => device.starts_with("MIG-"),
    })
}

/// Whether card `number` is cut into MIG slices, which the driver calls GPU instances.
fn is_sliced(machine: &HostMachine, number: u32) -> bool {
    let instances = machine.names(format!("/proc/driver/nvidia/capabilities/gpu{number}/mig"));
    instances.iter().any(|name| name.starts_with("gi"))
}

/// What keeps the process from the driver's control file, or else from every one of the cards `numbers`.
fn refusal(machine: &HostMachine, numbers: &[u32]) -> Option<Reason> {
    let of_card = |number| machine.refusal(Path::new(&format!("/dev/nvidia{number}")));
    machine.refusal(Path::new("/dev/nvidiactl")).or_else(|| {
        let refusals: Option<Vec<Reason>> = numbers.iter().map(of_card).collect();
        refusals?.into_iter().next()
    })
}

/// What keeps the loader from loading the Vulkan driver.
fn driver_causes(machine: &HostMachine) -> Vec<Reason> {
    let registration = loader::registration(machine, Vendor::Nvidia);
    let mut causes = Vec::new();
    if !machine.has_library(VULKAN_DRIVER) {
        match mounted(machine, VULKAN_DRIVER) {
            Some(folder) => causes.push(Reason::OffLibraryPath { folder }),
            // An ICD file comes with the library, so only the loader is worth a word besides.
            None => {
                causes.push(why_no_vulkan_driver(machine));
                causes.extend(registration.causes.into_iter().find(|c| *c == Reason::NoLoader));
                return causes;
            }
        }
    }

    causes.extend(registration.causes);
    if !registration.is_registered {
        let mounted = loader::icd_files(machine, Vendor::Nvidia, &MOUNTED_ICD_FOLDERS);
        causes.push(match mounted.into_iter().next() {
            Some(file) => Reason::UnregisteredIcdFile { file: file.path },
            None => Reason::NoIcdFile,
        });
    }
    for (library, package) in DEPENDENCIES {
        if !machine.has_library(library) {
            causes.push(Reason::NoDependency { library, package });
        }
    }
    causes
}

/// The folder in which a cluster has mounted `library`, if it has.
fn mounted(machine: &HostMachine, library: &str) -> Option<PathBuf> {
    let mut folders = MOUNTED_LIBRARIES.into_iter().map(PathBuf::from);
    folders.find(|folder| machine.has(folder.join(library)))
}

/// Either the container toolkit was not asked for the Vulkan driver, or the host has none to give.
fn why_no_vulkan_driver(machine: &HostMachine) -> Reason {
    let uses_toolkit = machine.is_container() && mounted(machine, "libcuda.so.1").is_none();
    let capabilities = machine.list("NVIDIA_DRIVER_CAPABILITIES", ',');
    let has_asked = capabilities.iter().any(|name| ["all", "graphics"].contains(name));
    if uses_toolkit && !has_asked { Reason::NoGraphicsCapability } else { Reason::ComputeOnly }
}

/// Whether the libraries are of another version than the kernel driver, as after an upgrade.
fn mismatch(machine: &HostMachine) -> Option<Reason> {
    let version = machine.read("/sys/module/nvidia/version")?.trim().to_owned();
    let is_matched = machine.has_library(&format!("libnvidia-glcore.so.{version}"));
    (!is_matched).then_some(Reason::VersionMismatch { version })
}
