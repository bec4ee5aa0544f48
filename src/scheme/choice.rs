//! Picks the scheme for a lookup.

use itertools::Itertools;

use super::{
    Allowed, Design, Protocol, Retrieval, Scheme, Setting, Traffic, one_row, partial_schemes,
    schemes, subset,
};
use crate::{
    code::Code,
    error::{Error, Result, ensure, error},
    query::{Encoding, MAX_FOLD, Queries},
};

/// The most stripes that a server takes by default. No scheme asks for more.
pub(crate) const MAX_STRIPES: usize = 1024;
pub(super) const MAX_QUERY_BYTES: usize = 64 << 20;
/// The most that one run may upload, since the client holds it all.
const MAX_RUN_BYTES: u64 = 2 << 30;

impl Setting<'_> {
    /// Refuses what no scheme could meet, so that designs may count on t + F being at most n.
    pub(super) fn check(&self) -> Result<()> {
        ensure!(self.collude > 0, Invalid, "t must be at least 1: a lookup is always private");
        self.allowed.asked.check(self)?;
        if self.collude.saturating_add(self.tolerate) > self.code.servers() {
            return Err(no_scheme(self));
        }
        Ok(())
    }

    fn is_short_of_servers(&self) -> bool {
        self.reach.absent.len() > self.reach.slack
    }
}

impl Design {
    pub fn traffic(&self, setting: &Setting) -> Traffic {
        match self {
            Self::Plan(plan) => plan.traffic(setting.code),
            Self::Rows(plan) => {
                Traffic { is_one_row: true, blocks: 1, ..plan.traffic(setting.code) }
            }
            Self::Protocol(protocol) => protocol.traffic(),
        }
    }

    fn certify(self, setting: &Setting) -> Result<Box<dyn Protocol>> {
        match self {
            Self::Plan(plan) => Ok(Box::new(plan.certify(setting)?)),
            Self::Rows(plan) => Ok(Box::new(plan.certify_rows(setting)?)),
            Self::Protocol(protocol) => {
                ensure!(setting.tolerate == 0, Unsupported, "it needs every server's answer");
                Ok(protocol)
            }
        }
    }
}

/// A scheme's design in its cheapest encoding, not yet certified.
struct Proposal {
    scheme: &'static Scheme,
    design: Design,
    traffic: Traffic,
    encoding: Encoding,
}

impl Scheme {
    pub fn prepare(&'static self, setting: &Setting) -> Result<Retrieval> {
        self.propose(setting)?.certify(setting)
    }

    /// Fails unless servers would take its queries.
    fn propose(&'static self, setting: &Setting) -> Result<Proposal> {
        let mut design = (self.design)(setting)?;
        let traffic = design.traffic(setting);
        let missing =
            setting.reach.absent.iter().filter(|&&share| traffic.queries[share] > 0).collect_vec();
        ensure!(
            missing.len() <= setting.reach.slack,
            Server,
            "no working server holds share {}, and this lookup asks {} shares: give a server for each",
            missing.iter().join(", "),
            traffic.queries.iter().filter(|&&queries| queries > 0).count()
        );
        let mut encoding = setting.allowed.asked.encoding(&design, &traffic, setting)?;
        // A plan holds for any number of words, but a protocol is made for one.
        if encoding.fold > 1 && matches!(design, Design::Protocol(_)) {
            match (self.design)(&setting.folded(encoding.fold)) {
                Ok(folded) if folded.traffic(setting) == traffic => design = folded,
                _ => encoding.fold = 1,
            }
        }
        check_limits(&traffic, &setting.folded(encoding.fold))?;
        Ok(Proposal { scheme: self, design, traffic, encoding })
    }
}

impl Proposal {
    fn certify(self, setting: &Setting) -> Result<Retrieval> {
        let protocol = self.design.certify(&setting.folded(self.encoding.fold))?;
        Ok(Retrieval::new(self.scheme, protocol, self.encoding, setting))
    }
}

pub(super) fn check_limits(traffic: &Traffic, setting: &Setting) -> Result<()> {
    let code = setting.code;
    let stripes = traffic.form.stripes;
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

impl Scheme {
    /// This scheme's rank when it sends `traffic` in `encoding`. The scheme of least rank is the
    /// default, and one that has none is used only by name.
    pub(super) fn rank(
        &self,
        traffic: &Traffic,
        encoding: Encoding,
        setting: &Setting,
    ) -> Option<(bool, u64, u64)> {
        let cost = traffic.cost_as(encoding, setting);
        let is_refused = !setting.fits(encoding);
        if !setting.allowed.ranks_by_bytes {
            return Some((is_refused, cost.price(), cost.work));
        }
        // The first release had no `subset`, so that serves only where its servers are not all there.
        (self.name != subset::NAME || setting.is_short_of_servers())
            .then_some((false, cost.bytes, cost.work))
    }
}

/// Prepares the scheme called `name` for `setting`. Without a name it takes the one of least price, and
/// on a tie the one that costs the servers least.
pub(crate) fn choose(setting: &Setting, name: Option<&str>) -> Result<Retrieval> {
    setting.check()?;
    let Some(name) = name else {
        return cheapest(setting).ok_or_else(|| match setting.is_short_of_servers() {
            true => error!(
                Server,
                "no working server holds share {}, and no scheme for this lookup does without: give a server for each",
                setting.reach.absent.iter().join(", ")
            ),
            false => no_scheme(setting),
        });
    };
    let scheme = schemes().find(|scheme| scheme.name == name).ok_or_else(|| {
        let names = schemes().map(|scheme| scheme.name).join(", ");
        error!(Invalid, "there is no scheme {name:?}; there are {names}")
    })?;
    scheme.prepare(setting).map_err(|e| {
        e.context(format!("{name} is not available on {} at t = {}", setting.code, setting.collude))
    })
}

fn cheapest(setting: &Setting) -> Option<Retrieval> {
    let priced = |scheme: &'static Scheme| {
        let proposal = scheme.propose(setting).ok()?;
        Some((scheme.rank(&proposal.traffic, proposal.encoding, setting)?, proposal))
    };
    // Designing the others can take seconds.
    let schemes = if setting.is_short_of_servers() {
        partial_schemes().collect_vec()
    } else {
        schemes().collect()
    };
    let mut proposals = schemes.into_iter().filter_map(priced).sorted_by_key(|&(price, _)| price);
    proposals.find_map(|(_, proposal)| proposal.certify(setting).ok())
}

/// Whether a compact table on `code`, at t = `collude`, should have blocks of a single row. It should where a
/// whole word takes several passes and a row costs less. Both are priced on a GiB in blocks of a KiB.
pub(crate) fn favours_row_blocks(code: &Code, collude: usize) -> bool {
    let k = code.dimension();
    let allowed = Allowed::new(Queries::Auto, MAX_FOLD, 1);
    let by_word =
        Setting { collude, allowed, ..Setting::new(code, 1 << 20, 2 * 512usize.div_ceil(k)) };
    let by_row =
        Setting { words: by_word.words / k, row_bytes: 1024, has_row_blocks: true, ..by_word };
    let cost =
        |retrieval: Retrieval, setting| retrieval.traffic.cost_as(retrieval.encoding, setting);
    let Ok(row) = by_row.check().and_then(|()| one_row::SCHEMES[0].prepare(&by_row)) else {
        return false;
    };
    let word = cheapest(&by_word).map(|word| cost(word, &by_word));
    word.is_some_and(|word| word.passes > 1 && cost(row, &by_row).price() < word.price())
}

pub(super) fn no_scheme(setting: &Setting) -> Error {
    let Setting { code, collude, tolerate, .. } = *setting;
    let most = code.servers().saturating_sub(tolerate);
    let Allowed { asked, .. } = setting.allowed;
    let unasked = Allowed { asked: Queries::Auto, ..setting.allowed };
    if asked != Queries::Auto
        && collude <= most
        && let Some(Retrieval { scheme, .. }) = cheapest(&Setting { allowed: unasked, ..*setting })
        && let Err(cause) = scheme.propose(setting)
    {
        return cause
            .context(format!("no scheme on {code} takes {asked} queries; with {}", scheme.name));
    }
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
