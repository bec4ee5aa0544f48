//! Each reason why a card goes unseen, and its wording: what is wrong, a colon, and what to do.

use std::{fmt, path::PathBuf};

use super::pci::{PciCard, Vendor};

/// A reason why Vulkan lists no card. `docs/gpu.md` has a row for each.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(super) enum Reason {
    // Hosts that cannot work.
    NoCard,
    NoneListed,
    Wsl,
    Mig,
    NoGraphics(PciCard),

    // Between the card and its device files.
    NoKernelDriver(PciCard),
    NotGiven(PciCard),
    NoDeviceFile(PciCard),
    NotInGroup { file: PathBuf, group: u32 },
    DeviceForbidden { file: PathBuf },

    // In the Vulkan loader.
    NoLoader,
    HiddenBy { variable: &'static str },
    StaleIcdFile { file: PathBuf, library: PathBuf },

    // In NVIDIA's driver.
    NoGraphicsCapability,
    ComputeOnly,
    OffLibraryPath { folder: PathBuf },
    UnregisteredIcdFile { file: PathBuf },
    NoIcdFile,
    NoDependency { library: &'static str, package: &'static str },
    VersionMismatch { version: String },
    NvidiaRefuses,

    // In Mesa.
    NoMesa(PciCard),
    OldMesa(PciCard),
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NoCard => f.write_str("this machine shows no NVIDIA, AMD or Intel card"),
            Self::NoneListed => f.write_str(
                "the system lists no card: if there is one, install or update its driver, and if \
                 this is a virtual machine, pass the card through to it",
            ),
            Self::Wsl => f.write_str(
                "WSL shows its card through Direct3D, and not through the card's Vulkan driver: \
                 run on Windows itself",
            ),
            Self::Mig => f.write_str(
                "the NVIDIA card is cut into MIG slices, which have no Vulkan: use a whole card, \
                 with MIG turned off",
            ),
            Self::NoGraphics(card) => write!(
                f,
                "{card} is an accelerator without graphics, which Mesa does not drive: use \
                 another card"
            ),

            Self::NoKernelDriver(card) => {
                let wanted = card.vendor.kernel_drivers().join(" or ");
                match &card.driver {
                    Some(other) => write!(
                        f,
                        "{card} is bound to the kernel driver {other}: bind it to {wanted} on \
                         the host"
                    ),
                    None => write!(
                        f,
                        "{card} has no kernel driver: on the host, install and load a version \
                         of {wanted} that knows the card, with its firmware"
                    ),
                }
            }
            Self::NotGiven(card) => {
                let flag = match card.vendor {
                    Vendor::Nvidia => "--gpus all",
                    Vendor::Amd | Vendor::Intel => "--device /dev/dri",
                };
                write!(
                    f,
                    "{card} was not given to this container: start it with Docker's `{flag}`, \
                     or ask for a GPU in the pod's limits"
                )
            }
            Self::NoDeviceFile(card) => {
                write!(f, "{card} has no device file under /dev: ")?;
                if card.vendor == Vendor::Nvidia {
                    f.write_str("run nvidia-smi once as root, which makes it, and ")?;
                }
                f.write_str("turn off whatever hides devices, such as systemd's PrivateDevices")
            }
            Self::NotInGroup { file, group } => write!(
                f,
                "this user may not open {}: add it to group {group}, usually called `render` or \
                 `video`, with systemd's SupplementaryGroups, Docker's `--group-add` or the \
                 pod's supplementalGroups",
                file.display()
            ),
            Self::DeviceForbidden { file } => write!(
                f,
                "this process's control group forbids {}: give it as a device and not as a \
                 volume, or allow it with systemd's DeviceAllow",
                file.display()
            ),

            Self::NoLoader => f.write_str(
                "the Vulkan loader, libvulkan.so.1, is missing: install it (on Debian, libvulkan1)",
            ),
            Self::HiddenBy { variable } => {
                write!(f, "{variable} leaves out the card's driver: unset it")
            }
            Self::StaleIcdFile { file, library } => write!(
                f,
                "{} names the driver {}, which is not there: correct its library_path",
                file.display(),
                library.display()
            ),

            Self::NoGraphicsCapability => f.write_str(
                "NVIDIA's container toolkit mounts its Vulkan driver only with the `graphics` \
                 capability: start the container with \
                 NVIDIA_DRIVER_CAPABILITIES=compute,graphics,utility",
            ),
            Self::ComputeOnly => f.write_str(
                "NVIDIA's driver is installed for compute only, without Vulkan: on the host, add \
                 its graphics libraries of the same version (on Ubuntu, libnvidia-gl-VERSION; on \
                 Debian, nvidia-vulkan-icd; on Red Hat, nvidia-driver-libs)",
            ),
            Self::OffLibraryPath { folder } => write!(
                f,
                "NVIDIA's Vulkan driver is off the library path: add {} to LD_LIBRARY_PATH",
                folder.display()
            ),
            Self::UnregisteredIcdFile { file } => write!(
                f,
                "NVIDIA's ICD file is not where the Vulkan loader looks: set \
                 VK_ADD_DRIVER_FILES={}",
                file.display()
            ),
            Self::NoIcdFile => f.write_str(
                "no ICD file registers NVIDIA's Vulkan driver: put the driver's nvidia_icd.json \
                 in /etc/vulkan/icd.d",
            ),
            Self::NoDependency { library, package } => write!(
                f,
                "NVIDIA's Vulkan driver needs {library}: install it (on Debian, {package})"
            ),
            Self::VersionMismatch { version } => write!(
                f,
                "NVIDIA's kernel driver is version {version}, and its Vulkan driver is not: \
                 restart the host if it was upgraded, or install that version's libraries"
            ),
            Self::NvidiaRefuses => f.write_str(
                "NVIDIA's Vulkan driver seems to be in place, and lists no card: run with \
                 VK_LOADER_DEBUG=error,warn,driver for the loader's account",
            ),

            Self::NoMesa(card) => write!(
                f,
                "{card} has no Vulkan driver: install Mesa's (on Debian, mesa-vulkan-drivers)"
            ),
            Self::OldMesa(card) => write!(
                f,
                "Mesa does not list {card}, and is probably too old for it: install a newer one, \
                 such as Debian 13's or a backport"
            ),
        }
    }
}
