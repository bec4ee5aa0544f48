//! Picks the scheme for a lookup.

use itertools::Itertools;

use super::{Cost, Design, Protocol, Scheme, Setting, Traffic, schemes};
use crate::error::{Error, Result, ensure, error};

/// A scheme that is ready to run in one setting.
pub(crate) struct Retrieval {
    pub scheme: &'static Scheme,
    pub protocol: Box<dyn Protocol>,
}

impl Design {
    pub fn traffic(&self, setting: &Setting) -> Traffic {
        match self {
            Self::Plan(plan) => plan.traffic(setting.code),
            Self::Protocol(protocol) => protocol.traffic(),
        }
    }

    fn certify(self, setting: &Setting) -> Result<Box<dyn Protocol>> {
        match self {
            Self::Plan(plan) => Ok(Box::new(plan.certify(setting)?)),
            Self::Protocol(protocol) => {
                ensure!(setting.tolerate == 0, Unsupported, "it needs every server's answer");
                Ok(protocol)
            }
        }
    }
}

impl Scheme {
    pub fn prepare(&'static self, setting: &Setting) -> Result<Retrieval> {
        let protocol = (self.design)(setting)?.certify(setting)?;
        Ok(Retrieval { scheme: self, protocol })
    }
}

/// The scheme of this name, or else the one that moves the fewest bytes and, on a tie, costs the
/// servers least. A scheme whose traffic varies by chance is used only by name.
pub(crate) fn choose(setting: &Setting, name: Option<&str>) -> Result<Retrieval> {
    ensure!(setting.collude > 0, Invalid, "t must be at least 1: a lookup is always private");
    let Some(name) = name else {
        return cheapest(setting).ok_or_else(|| no_scheme(setting));
    };
    let scheme = schemes().find(|scheme| scheme.name == name).ok_or_else(|| {
        let names = schemes().map(|scheme| scheme.name).join(", ");
        error!(Invalid, "there is no scheme {name:?}; there are {names}")
    })?;
    scheme.prepare(setting).map_err(|e| {
        e.context(format!("{name} is not available on {} at t = {}", setting.code, setting.collude))
    })
}

/// The default scheme's traffic, whose cost can then be had for any shape of table.
pub(crate) fn estimate(setting: &Setting) -> Result<Traffic> {
    Ok(choose(setting, None)?.protocol.traffic())
}

fn cheapest(setting: &Setting) -> Option<Retrieval> {
    let priced = |scheme: &'static Scheme| -> Option<(Cost, _, _)> {
        let design = (scheme.design)(setting).ok()?;
        let traffic = design.traffic(setting);
        traffic.mean_queries.is_none().then(|| (traffic.cost(setting), scheme, design))
    };
    schemes().filter_map(priced).sorted_by_key(|&(cost, ..)| cost).find_map(
        |(_, scheme, design)| Some(Retrieval { scheme, protocol: design.certify(setting).ok()? }),
    )
}

fn no_scheme(setting: &Setting) -> Error {
    let Setting { code, collude, tolerate, .. } = *setting;
    // A scheme that is private against t servers is private against fewer.
    let smaller = (1..collude.min(code.servers())).collect_vec();
    let largest =
        smaller.partition_point(|&collude| cheapest(&Setting { collude, ..*setting }).is_some());
    let faults =
        if tolerate > 0 { format!(" with {tolerate} faulty servers") } else { String::new() };
    let advice = match largest {
        0 if tolerate > 0 => "tolerate fewer, or store more redundancy".into(),
        0 => "it allows none at any t, so store more redundancy".into(),
        _ => format!("the largest t is {largest}"),
    };
    error!(Unsupported, "{code} allows no private retrieval at t = {collude}{faults}: {advice}")
}
