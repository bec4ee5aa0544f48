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
    // Past its budget a driver may put a buffer in system memory, and not refuse it. `with_env` would reset this.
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
        // Another interface to one card is no second card, and software is no help to hardware.
        let kind =
            |adapter: &Adapter| (adapter.get_info().backend, is_software(&adapter.get_info()));
        let best = kind(&adapters[choose(&descriptions, None)?]);
        let alike = adapters.into_iter().filter(|adapter| kind(adapter) == best).collect();
        return Ok(one_for_each_card(alike, |adapter| adapter.get_info().device_pci_bus_id));
    }
    Ok(choose_several(&descriptions, wanted)?
        .into_iter()
        .map(|index| adapters[index].clone())
        .collect())
}

/// Two drivers may show one card, at one place on the bus. That is empty where it is not known.
fn one_for_each_card<T>(mut adapters: Vec<T>, place: impl Fn(&T) -> String) -> Vec<T> {
    let mut seen = HashSet::new();
    adapters.retain(|adapter| place(adapter).is_empty() || seen.insert(place(adapter)));
    adapters
}

/// A name may hold a comma itself.
fn choose_several(adapters: &[String], wanted: Option<&str>) -> Result<Vec<usize>> {
    choose(adapters, wanted).map(|only| vec![only]).or_else(|cause| {
        let list = wanted
            .filter(|list| list.split(',').all(|name| !name.trim().is_empty()))
            .ok_or(cause)?;
        list.split(',').map(|name| choose(adapters, Some(name.trim()))).collect()
    })
}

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
    (a.backend, &a.name, &a.driver, &a.device_pci_bus_id)
        == (b.backend, &b.name, &b.driver, &b.device_pci_bus_id)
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
    use crate::testing::assert_fails;

    #[test]
    fn an_adapter_is_chosen_by_number_or_by_name() {
        let adapters = ["Radeon RX 7600", "GeForce RTX 4090", "llvmpipe"].map(String::from);
        for (wanted, index) in [(None, 0), (Some("2"), 2), (Some("geforce"), 1), (Some("4090"), 1)]
        {
            assert_eq!(choose(&adapters, wanted).unwrap(), index);
        }
        assert_eq!(choose_several(&adapters, Some("1, radeon")).unwrap(), [1, 0]);
        assert_eq!(choose_several(&["a".into(), "b (a, b)".into()], Some("a, b")).unwrap(), [1]);
        assert_fails(choose_several(&adapters, Some("0,7")), "no GPU adapter \"7\"");
        assert_fails(choose(&adapters, Some("4")), "1 is GeForce RTX 4090; 2 is llvmpipe");
        assert_fails(choose(&adapters, Some("Arc")), "no GPU adapter \"Arc\"");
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
        assert_fails(choose(&[], None), "mesa-vulkan-drivers");
    }
}
