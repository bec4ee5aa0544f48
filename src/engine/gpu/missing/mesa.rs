//! The way to an AMD or Intel card, through Mesa's Vulkan drivers.

use super::{
    cause::Reason,
    loader,
    machine::HostMachine,
    pci::{self, PciCard},
};

/// What keeps `cards`, which are of one vendor, from `machine`.
pub(super) fn causes(machine: &HostMachine, cards: &[&PciCard]) -> Vec<Reason> {
    let (accelerators, cards): (Vec<&PciCard>, Vec<&PciCard>) =
        cards.iter().partition(|card| card.is_accelerator);
    if cards.is_empty() {
        return Vec::from_iter(accelerators.first().map(|&card| Reason::NoGraphics(card.clone())));
    }

    let mut driven = cards.iter().filter(|card| card.is_driven());
    let Some((card, node)) = driven.find_map(|&card| Some((card, card.render_node(machine)?)))
    else {
        return Vec::from_iter(pci::why_no_device_file(machine, &cards));
    };

    let registration = loader::registration(machine, card.vendor);
    let mut causes = Vec::from_iter(machine.refusal(&node));
    causes.extend(registration.causes);
    if !registration.is_registered {
        causes.push(Reason::NoMesa(card.clone()));
    }
    if causes.is_empty() {
        // The kernel knows the card and Mesa can reach it, so Mesa must have turned it down.
        causes.push(Reason::OldMesa(card.clone()));
    }
    causes
}
