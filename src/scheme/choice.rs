//! Picks the scheme for a lookup.

use itertools::Itertools;

use super::{Design, Protocol, Scheme, Setting, Traffic, schemes};
use crate::error::{Error, Result, ensure, error};

/// What a server takes unless it is told otherwise. No scheme asks for more.
pub(crate) const MAX_STRIPES: usize = 1024;
const MAX_QUERY_BYTES: usize = 64 << 20;
/// The most that one run may upload, since the client holds it all.
const MAX_RUN_BYTES: u64 = 2 << 30;

/// A scheme that is ready to run in one setting.
pub(crate) struct Retrieval {
    pub scheme: &'static Scheme,
    pub protocol: Box<dyn Protocol>,
}

impl Setting<'_> {
    /// Refuses what no scheme could meet, so that designs may count on t + F being at most n.
    pub(super) fn check(&self) -> Result<()> {
        ensure!(self.collude > 0, Invalid, "t must be at least 1: a lookup is always private");
        if self.collude.saturating_add(self.tolerate) > self.code.servers() {
            return Err(no_scheme(self));
        }
        Ok(())
    }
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
        let (design, _) = self.propose(setting)?;
        Ok(Retrieval { scheme: self, protocol: design.certify(setting)? })
    }

    /// The design and its traffic, if servers would take its queries.
    fn propose(&self, setting: &Setting) -> Result<(Design, Traffic)> {
        let design = (self.design)(setting)?;
        let traffic = design.traffic(setting);
        check_limits(&traffic, setting)?;
        Ok((design, traffic))
    }
}

pub(super) fn check_limits(traffic: &Traffic, setting: &Setting) -> Result<()> {
    let (code, stripes) = (setting.code, traffic.form.stripes);
    ensure!(
        stripes <= MAX_STRIPES,
        Unsupported,
        "it would cut each row into {stripes} stripes, and the limit is {MAX_STRIPES}"
    );
    let symbols = (0..code.servers()).map(|server| code.served(server).len()).max().unwrap_or(0);
    let eight_words = traffic.form.query_bytes(code.field(), 8 * symbols);
    let query = setting.words.div_ceil(8).saturating_mul(eight_words);
    ensure!(
        query <= MAX_QUERY_BYTES,
        Unsupported,
        "one query would take {query} bytes, and the limit is {MAX_QUERY_BYTES}; build with longer rows"
    );
    let run = traffic.cost(&Setting { wanted: 1, ..*setting }).bytes_up;
    ensure!(
        run <= MAX_RUN_BYTES,
        Unsupported,
        "one lookup would upload {run} bytes, and the limit is {MAX_RUN_BYTES}; build with longer rows"
    );
    Ok(())
}

impl Traffic {
    /// The default scheme has the least of this. One whose traffic varies by chance has none.
    pub(super) fn price(&self, setting: &Setting) -> Option<(u64, u64)> {
        let cost = self.cost(setting);
        self.mean_queries.is_none().then_some((cost.bytes, cost.work))
    }
}

/// The scheme of this name, or else the one that moves the fewest bytes and, on a tie, costs the
/// servers least. A scheme whose traffic varies by chance is used only by name.
pub(crate) fn choose(setting: &Setting, name: Option<&str>) -> Result<Retrieval> {
    setting.check()?;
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
    let priced = |scheme: &'static Scheme| {
        let (design, traffic) = scheme.propose(setting).ok()?;
        Some((traffic.price(setting)?, scheme, design))
    };
    schemes().filter_map(priced).sorted_by_key(|&(cost, ..)| cost).find_map(
        |(_, scheme, design)| Some(Retrieval { scheme, protocol: design.certify(setting).ok()? }),
    )
}

pub(super) fn no_scheme(setting: &Setting) -> Error {
    let Setting { code, collude, tolerate, .. } = *setting;
    let most = code.servers().saturating_sub(tolerate);
    let too_large = |scheme: &Scheme| {
        let design = (scheme.design)(setting).ok()?;
        let cause = check_limits(&design.traffic(setting), setting).err()?;
        design.certify(setting).ok()?;
        Some(cause.context(format!(
            "no scheme fits this table on {code} at t = {collude}; with {}",
            scheme.name
        )))
    };
    if collude <= most
        && let Some(cause) = schemes().find_map(too_large)
    {
        return cause;
    }
    // A scheme that is private against t servers is private against fewer.
    let smaller = (1..collude.min(most)).collect_vec();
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
