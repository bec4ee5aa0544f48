//! The cards on the PCI bus, as Linux shows them under `/sys`. A container sees all of its host's
//! there, whichever it was given.

use std::{
    fmt,
    path::{Path, PathBuf},
};

use super::{cause::Reason, machine::HostMachine};

const DEVICES: &str = "/sys/bus/pci/devices";

/// The base classes of PCI devices that a card may have.
const DISPLAY_CONTROLLER: u32 = 0x03;
const PROCESSING_ACCELERATOR: u32 = 0x12;

/// The makers of cards that have Vulkan drivers. A server's own display chip is by none of them.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Vendor {
    Nvidia,
    Amd,
    Intel,
}

impl Vendor {
    /// The kernel drivers that the vendor's Vulkan driver works through.
    pub fn kernel_drivers(self) -> &'static [&'static str] {
        match self {
            Self::Nvidia => &["nvidia"],
            Self::Amd => &["amdgpu"],
            Self::Intel => &["i915", "xe"],
        }
    }
}

impl fmt::Display for Vendor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Nvidia => "NVIDIA",
            Self::Amd => "AMD",
            Self::Intel => "Intel",
        })
    }
}

/// A card on the bus, whether or not anything drives it.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(super) struct PciCard {
    pub vendor: Vendor,
    /// Its place on the bus, such as `0000:01:00.0`.
    pub address: String,
    /// The kernel driver that it is bound to.
    pub driver: Option<String>,
    /// Whether it calls itself an accelerator, and no display controller.
    pub is_accelerator: bool,
}

/// The cards of `machine`, in the order of their addresses.
pub(super) fn cards(machine: &HostMachine) -> Vec<PciCard> {
    let addresses = machine.names(DEVICES);
    addresses.into_iter().filter_map(|address| PciCard::read(machine, address)).collect()
}

impl PciCard {
    /// The device at `address`, if it is a card.
    fn read(machine: &HostMachine, address: String) -> Option<Self> {
        let uevent = machine.read(Path::new(DEVICES).join(&address).join("uevent"))?;
        let field = |prefix| uevent.lines().find_map(|line| line.strip_prefix(prefix));

        let vendor = match field("PCI_ID=")?.split_once(':')?.0 {
            "10DE" => Vendor::Nvidia,
            "1002" => Vendor::Amd,
            "8086" => Vendor::Intel,
            _ => return None,
        };
        let class = u32::from_str_radix(field("PCI_CLASS=")?, 16).ok()? >> 16;
        // AMD's accelerators are its Instinct cards. Intel's are not GPUs.
        let is_accelerator = class == PROCESSING_ACCELERATOR && vendor == Vendor::Amd;
        if class != DISPLAY_CONTROLLER && !is_accelerator {
            return None;
        }
        Some(Self { vendor, address, driver: field("DRIVER=").map(String::from), is_accelerator })
    }

    /// Whether the card is bound to a kernel driver that Vulkan can work through.
    pub fn is_driven(&self) -> bool {
        self.driver.as_deref().is_some_and(|driver| self.vendor.kernel_drivers().contains(&driver))
    }

    /// The card's render node, which is the device file that Mesa opens, if `machine` has that file.
    pub fn render_node(&self, machine: &HostMachine) -> Option<PathBuf> {
        let names = machine.names(Path::new(DEVICES).join(&self.address).join("drm"));
        let name = names.iter().find(|name| name.starts_with("renderD"))?;
        Some(Path::new("/dev/dri").join(name)).filter(|node| machine.has(node))
    }
}

impl fmt::Display for PciCard {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the {} card at {}", self.vendor, self.address)
    }
}

/// Why `machine` has a device file for none of `cards`. Without cards there is nothing to explain.
pub(super) fn why_no_device_file(machine: &HostMachine, cards: &[&PciCard]) -> Option<Reason> {
    let Some(&driven) = cards.iter().find(|card| card.is_driven()) else {
        return cards.first().map(|&card| Reason::NoKernelDriver(card.clone()));
    };
    if machine.is_container() {
        Some(Reason::NotGiven(driven.clone()))
    } else {
        Some(Reason::NoDeviceFile(driven.clone()))
    }
}
