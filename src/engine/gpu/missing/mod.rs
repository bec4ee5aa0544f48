//! Explains why a machine's card goes unseen, and what would mend that.
//!
//! Vulkan lists the cards that work and says nothing of the others. So this module retraces the way
//! to each card on the `pci` bus: its kernel driver, its device files, the Vulkan `loader`, and the
//! Vulkan driver, which is `nvidia`'s or `mesa`'s. A step that fails is a `cause`. The `cache` is
//! no step on that way, but a card is slow to start without it.
//!
//! All of it reads the files and variables of a `machine`. Nothing is written, and no program is run.

mod cache;
mod cause;
mod loader;
mod machine;
mod mesa;
mod nvidia;
mod pci;
#[cfg(all(test, target_os = "linux"))]
mod tests;

use std::sync::Once;

use itertools::Itertools;

use self::{cause::Reason, machine::HostMachine, pci::Vendor};

/// The likely reasons why wgpu lists no hardware adapter on this machine, each with its fix.
pub(super) fn explain() -> String {
    let machine = HostMachine::this();
    if cfg!(target_os = "linux") {
        causes(&machine).iter().join(". Also, ")
    } else {
        cause_outside_linux(&machine).to_string()
    }
}

/// Warns if the driver of the card `info` cannot keep the shaders that it compiles. A process is warned once.
pub(super) fn warn_of_cache(info: &wgpu::AdapterInfo) {
    static WARNED: Once = Once::new();
    if cfg!(target_os = "linux")
        && let Some(cache) = cache::ShaderCache::of(&info.driver, &info.driver_info)
        && let Some(warning) = cache.warning(&HostMachine::this())
    {
        WARNED.call_once(|| tracing::warn!("{warning}"));
    }
}

/// What keeps each vendor's cards from a Linux `machine`. There is at least one cause.
fn causes(machine: &HostMachine) -> Vec<Reason> {
    if let Some(backends) = machine.variable("WGPU_BACKEND")
        && !wgpu::Backends::from_comma_list(backends).contains(wgpu::Backends::VULKAN)
    {
        return vec![Reason::HiddenBy { variable: "WGPU_BACKEND" }];
    }

    let cards = pci::cards(machine);
    let of = |vendor| cards.iter().filter(|card| card.vendor == vendor).collect_vec();
    let mut causes = nvidia::causes(machine, &of(Vendor::Nvidia));
    causes.extend(mesa::causes(machine, &of(Vendor::Amd)));
    causes.extend(mesa::causes(machine, &of(Vendor::Intel)));
    if causes.is_empty() {
        return vec![if machine.has("/dev/dxg") { Reason::Wsl } else { Reason::NoCard }];
    }
    causes.into_iter().unique().collect()
}

/// Other systems bring their own interface to the card, and no files that would say more.
fn cause_outside_linux(machine: &HostMachine) -> Reason {
    match machine.variable("WGPU_BACKEND") {
        Some(_) => Reason::HiddenBy { variable: "WGPU_BACKEND" },
        None => Reason::NoneListed,
    }
}
