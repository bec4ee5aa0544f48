//! Listing the GPU adapters, and finding those that a user names.

use std::{collections::HashSet, sync::LazyLock};

use itertools::Itertools;
use wgpu::{Adapter, AdapterInfo, DeviceType};

use super::missing;
use crate::error::{Result, ensure, error};

/// wgpu's instance. Dropping it would unload the driver, perhaps while another thread runs the
/// driver's exit handlers.
static INSTANCE: LazyLock<wgpu::Instance> = LazyLock::new(|| wgpu::Instance::new(descriptor()));

fn descriptor() -> wgpu::InstanceDescriptor {
    let mut descriptor = wgpu::InstanceDescriptor::new_without_display_handle();
    descriptor.flags = wgpu::InstanceFlags::empty();
    let mut descriptor = descriptor.with_env();
    // Have wgpu refuse buffers near the driver's budget, past which a driver may put them in system memory.
    // This comes after `with_env`, which would reset it.
    descriptor.memory_budget_thresholds.for_resource_creation = Some(95);
    descriptor
}

/// Every adapter that runs compute shaders, best first.
pub(super) fn all() -> Vec<Adapter> {
    let computes = |adapter: &Adapter| {
        adapter.get_downlevel_capabilities().flags.contains(wgpu::DownlevelFlags::COMPUTE_SHADERS)
    };
    pollster::block_on(INSTANCE.enumerate_adapters(wgpu::Backends::all()))
        .into_iter()
        .filter(computes)
        .sorted_by_key(|adapter| match adapter.get_info().device_type {
            DeviceType::DiscreteGpu => 0,
            DeviceType::IntegratedGpu => 1,
            DeviceType::VirtualGpu => 2,
            DeviceType::Other => 3,
            DeviceType::Cpu => 4,
        })
        .collect()
}

/// The adapters that `wanted` names by number or name, with commas between, or as `all`.
/// The best if it is `None`.
pub(super) fn find(wanted: Option<&str>) -> Result<Vec<Adapter>> {
    let adapters = all();
    let descriptions = adapters.iter().map(|adapter| describe(&adapter.get_info())).collect_vec();
    if wanted == Some("all") {
        let best = adapters[choose(&descriptions, None)?].get_info();
        return Ok(all_like(adapters, &best));
    }
    let chosen = choose_several(&descriptions, wanted)?;
    Ok(chosen.into_iter().map(|index| adapters[index].clone()).collect())
}

/// One of `adapters` for each card that can work beside `best`.
///
/// An adapter on another interface is the same card again, and a software adapter is no help to hardware.
fn all_like(mut adapters: Vec<Adapter>, best: &AdapterInfo) -> Vec<Adapter> {
    adapters.retain(|adapter| {
        let info = adapter.get_info();
        info.backend == best.backend && is_software(&info) == is_software(best)
    });
    one_for_each_card(adapters, |adapter| adapter.get_info().device_pci_bus_id)
}

/// The first of `adapters` at each `place` on the bus, since two drivers may show one card. An empty place is
/// one that is not known, and all those adapters are kept.
fn one_for_each_card<T>(mut adapters: Vec<T>, place: impl Fn(&T) -> String) -> Vec<T> {
    let mut seen = HashSet::new();
    adapters.retain(|adapter| place(adapter).is_empty() || seen.insert(place(adapter)));
    adapters
}

/// The indices of the `adapters` that the list `wanted` names, with commas between.
fn choose_several(adapters: &[String], wanted: Option<&str>) -> Result<Vec<usize>> {
    // A name may hold a comma itself, so the whole text is tried as one name first.
    let cause = match choose(adapters, wanted) {
        Ok(only) => return Ok(vec![only]),
        Err(cause) => cause,
    };
    let Some(list) = wanted else { return Err(cause) };
    let names = list.split(',').map(str::trim);
    if names.clone().any(str::is_empty) {
        return Err(cause);
    }
    names.map(|name| choose(adapters, Some(name))).collect()
}

/// The index of the one of `adapters` that `wanted` names by number or by part of its name, or else of the first.
fn choose(adapters: &[String], wanted: Option<&str>) -> Result<usize> {
    ensure!(
        !adapters.is_empty(),
        Device,
        "there is no GPU adapter: {}. To run shaders in software, install lavapipe (on Debian, \
         mesa-vulkan-drivers and libvulkan1)",
        missing::explain()
    );
    let Some(wanted) = wanted else { return Ok(0) };
    // No machine has a hundred adapters, so a longer number is a model's.
    let found = match wanted.parse::<usize>() {
        Ok(number @ ..100) => (number < adapters.len()).then_some(number),
        _ => adapters.iter().position(|name| name.to_lowercase().contains(&wanted.to_lowercase())),
    };
    found.ok_or_else(|| {
        let list = adapters.iter().enumerate().map(|(i, name)| format!("{i} is {name}")).join("; ");
        error!(Device, "there is no GPU adapter {wanted:?}: give a number or a name, where {list}")
    })
}

/// Whether both describe one card through one driver, which may have been upgraded meanwhile.
pub(super) fn is_same(a: &AdapterInfo, b: &AdapterInfo) -> bool {
    a.backend == b.backend
        && a.name == b.name
        && a.driver == b.driver
        && a.device_pci_bus_id == b.device_pci_bus_id
}

pub(super) fn is_software(info: &AdapterInfo) -> bool {
    info.device_type == DeviceType::Cpu
}

pub(super) fn describe(info: &AdapterInfo) -> String {
    let kind = if is_software(info) { "software" } else { "hardware" };
    format!("{}, a {kind} adapter on {:?}", info.name, info.backend)
}

#[cfg(test)]
mod tests {
    use super::{choose, choose_several, descriptor, one_for_each_card};
    use crate::{ErrorKind, testing::assert_fails_as};

    #[test]
    fn an_adapter_is_chosen_by_number_or_by_name() {
        let adapters = ["Radeon RX 7600", "GeForce RTX 4090", "llvmpipe"].map(String::from);
        for (wanted, index) in [(None, 0), (Some("2"), 2), (Some("geforce"), 1), (Some("4090"), 1)]
        {
            assert_eq!(choose(&adapters, wanted).unwrap(), index);
        }
        assert_eq!(choose_several(&adapters, Some("1, radeon")).unwrap(), [1, 0]);
        assert_eq!(choose_several(&["a".into(), "b (a, b)".into()], Some("a, b")).unwrap(), [1]);
        assert_fails_as(
            choose_several(&adapters, Some("0,7")),
            ErrorKind::Device,
            "no GPU adapter \"7\"",
        );
        assert_fails_as(
            choose(&adapters, Some("4")),
            ErrorKind::Device,
            "1 is GeForce RTX 4090; 2 is llvmpipe",
        );
        assert_fails_as(
            choose(&adapters, Some("Arc")),
            ErrorKind::Device,
            "no GPU adapter \"Arc\"",
        );
    }

    #[test]
    fn a_card_that_two_drivers_show_is_opened_once() {
        let adapters = vec![("radv", "03"), ("radv", "04"), ("amdvlk", "03"), ("a", ""), ("b", "")];
        let kept = one_for_each_card(adapters.clone(), |adapter| adapter.1.into());
        assert_eq!(kept, [0, 1, 3, 4].map(|at| adapters[at]));
    }

    #[test]
    fn the_budget_of_memory_reaches_wgpu() {
        assert_eq!(descriptor().memory_budget_thresholds.for_resource_creation, Some(95));
    }

    #[test]
    fn without_a_driver_the_error_says_what_to_install() {
        assert_fails_as(choose(&[], None), ErrorKind::Device, "mesa-vulkan-drivers");
    }
}
