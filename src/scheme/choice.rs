//! Picks the scheme for a lookup.
//!
//! Each scheme that applies makes a [`Proposal`]: its design, in its cheapest encoding. Certifying costs
//! more than designing, so the proposals are ranked first, and then certified in that order until one passes.

use itertools::Itertools;

use super::{
    Allowed, Design, Protocol, Retrieval, Scheme, Setting, Traffic, limits::check_limits, one_row,
    partial_schemes, refusal, schemes, subset,
};
use crate::{
    code::Code,
    error::{Result, ensure, error},
    query::{Encoding, MAX_FOLD, Queries},
};

/// Prepares the scheme called `name` for `setting`. Without a name it takes the one of least price, and
/// on a tie the one that costs the servers least.
pub(crate) fn choose(setting: &Setting, name: Option<&str>) -> Result<Retrieval> {
    setting.check()?;
    if let Some(name) = name {
        return by_name(setting, name);
    }
    match cheapest(setting) {
        Some(retrieval) => Ok(retrieval),
        None if setting.is_short_of_servers() => Err(refusal::too_few_servers(setting)),
        None => Err(refusal::no_scheme(setting)),
    }
}

fn by_name(setting: &Setting, name: &str) -> Result<Retrieval> {
    let Some(scheme) = schemes().find(|scheme| scheme.name == name) else {
        let names = schemes().map(|scheme| scheme.name).join(", ");
        return Err(error!(Invalid, "there is no scheme {name:?}; there are {names}"));
    };
    scheme.prepare(setting).map_err(|e| {
        e.context(format!("{name} is not available on {} at t = {}", setting.code, setting.collude))
    })
}

/// The scheme of least [`SchemeRank`] that passes the certificate, if any does.
pub(super) fn cheapest(setting: &Setting) -> Option<Retrieval> {
    // A design can take seconds, so a scheme that asks every server is not tried when some are absent.
    let candidates = if setting.is_short_of_servers() {
        partial_schemes().collect_vec()
    } else {
        schemes().collect_vec()
    };

    let mut ranked = Vec::new();
    for scheme in candidates {
        if let Ok(proposal) = scheme.propose(setting)
            && let Some(rank) = scheme.rank(&proposal.traffic, proposal.encoding, setting)
        {
            ranked.push((rank, proposal));
        }
    }

    // The sort is stable, so that a tie goes to the earlier scheme.
    ranked.sort_by_key(|&(rank, _)| rank);
    ranked.into_iter().find_map(|(_, proposal)| proposal.certify(setting).ok())
}

/// Whether a compact table on `code`, at t = `collude`, should have blocks of a single row. It should where a
/// whole word takes several passes and a row costs less. Both are priced on a GiB in blocks of a KiB.
pub(crate) fn favours_row_blocks(code: &Code, collude: usize) -> bool {
    const BLOCKS: usize = 1 << 20;
    const BLOCK_BYTES: usize = 1024;

    let k = code.dimension();
    let allowed = Allowed::new(Queries::Auto, MAX_FOLD, 1);
    // A row must be whole elements, and an element may take two bytes.
    let row_bytes = BLOCK_BYTES.div_ceil(k).next_multiple_of(2);
    let by_word = Setting { collude, allowed, ..Setting::new(code, BLOCKS, row_bytes) };
    let by_row =
        Setting { words: BLOCKS / k, row_bytes: BLOCK_BYTES, has_row_blocks: true, ..by_word };

    let Ok(row) = by_row.check().and_then(|()| one_row::SCHEMES[0].prepare(&by_row)) else {
        return false;
    };
    let Some(word) = cheapest(&by_word) else { return false };
    let row_cost = row.traffic.cost_as(row.encoding, &by_row);
    let word_cost = word.traffic.cost_as(word.encoding, &by_word);
    word_cost.passes > 1 && row_cost.price() < word_cost.price()
}

/// A scheme's place in the order of preference. Ranks compare field by field, and the least is the default.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct SchemeRank {
    /// Whether the scheme's queries pass a limit that the servers state.
    is_refused: bool,
    price: u64,
    work: u64,
}

/// A scheme's design in its cheapest encoding, not yet certified.
pub(super) struct Proposal {
    scheme: &'static Scheme,
    design: Design,
    traffic: Traffic,
    encoding: Encoding,
}

impl Scheme {
    /// Designs this scheme for `setting`, and certifies it.
    pub fn prepare(&'static self, setting: &Setting) -> Result<Retrieval> {
        self.propose(setting)?.certify(setting)
    }

    /// Designs this scheme for `setting`, and picks its encoding. Fails if it needs servers that are
    /// absent, or if its queries would be too large.
    pub(super) fn propose(&'static self, setting: &Setting) -> Result<Proposal> {
        let mut design = (self.design)(setting)?;
        let traffic = design.traffic(setting);
        check_reach(&traffic, setting)?;
        let mut encoding = setting.allowed.asked.encoding(&design, &traffic, setting)?;

        // A plan holds for any number of words, but a protocol is made for one number, so it is designed
        // again for the folded table. If that changes its traffic, the fold is given up.
        if encoding.fold > 1 && matches!(design, Design::Protocol(_)) {
            match (self.design)(&setting.folded(encoding.fold)) {
                Ok(folded) if folded.traffic(setting) == traffic => design = folded,
                _ => encoding.fold = 1,
            }
        }

        check_limits(&traffic, &setting.folded(encoding.fold))?;
        Ok(Proposal { scheme: self, design, traffic, encoding })
    }

    /// This scheme's rank when it sends `traffic` in `encoding`. A scheme that has none is used only by name.
    pub(super) fn rank(
        &self,
        traffic: &Traffic,
        encoding: Encoding,
        setting: &Setting,
    ) -> Option<SchemeRank> {
        let cost = traffic.cost_as(encoding, setting);
        if !setting.allowed.ranks_by_bytes {
            let is_refused = !setting.fits(encoding);
            return Some(SchemeRank { is_refused, price: cost.price(), work: cost.work });
        }

        // The first release ranks by bytes, and has no `subset`. To choose as it does, `subset` is left
        // out unless servers are absent.
        if self.name == subset::NAME && !setting.is_short_of_servers() {
            return None;
        }
        Some(SchemeRank { is_refused: false, price: cost.bytes, work: cost.work })
    }
}

/// Refuses `traffic` that asks more of the absent shares than may count as faults.
fn check_reach(traffic: &Traffic, setting: &Setting) -> Result<()> {
    let reach = setting.reach;
    let missing = reach.absent.iter().filter(|&&share| traffic.queries[share] > 0).collect_vec();
    ensure!(
        missing.len() <= reach.slack,
        Server,
        "no working server holds share {}, and this lookup asks {} shares: give a server for each",
        missing.iter().join(", "),
        traffic.servers_asked()
    );
    Ok(())
}

impl Proposal {
    fn certify(self, setting: &Setting) -> Result<Retrieval> {
        let protocol = self.design.certify(&setting.folded(self.encoding.fold))?;
        Ok(Retrieval::new(self.scheme, protocol, self.encoding, setting))
    }
}

impl Design {
    /// What one run of this design sends.
    pub fn traffic(&self, setting: &Setting) -> Traffic {
        match self {
            Self::Plan(plan) => plan.traffic(setting.code),
            Self::Rows(plan) => {
                Traffic { is_one_row: true, blocks: 1, ..plan.traffic(setting.code) }
            }
            Self::Protocol(protocol) => protocol.traffic(),
        }
    }

    /// The protocol that runs this design. A plan becomes one only by passing the certificate.
    pub(super) fn certify(self, setting: &Setting) -> Result<Box<dyn Protocol>> {
        match self {
            Self::Plan(plan) => Ok(Box::new(plan.certify(setting)?)),
            Self::Rows(plan) => Ok(Box::new(plan.certify_rows(setting)?)),
            Self::Protocol(protocol) => {
                setting.require_no_faults()?;
                Ok(protocol)
            }
        }
    }
}
