//! Explains why no scheme serves a lookup, and says what would help.
//!
//! Each scheme fails for a reason of its own, and a list of them all would not tell the user what to do.
//! So the lookup is planned again with less asked of it, to find the one demand that is in the way.

use itertools::Itertools;

use super::{Allowed, Scheme, Setting, choice::cheapest, limits::check_limits, schemes};
use crate::{
    error::{Error, error},
    query::Queries,
};

/// The error for a `setting` that no scheme serves. It blames the kind of query if another kind would do,
/// else the table's size if a smaller table would do, and else t.
pub(super) fn no_scheme(setting: &Setting) -> Error {
    if setting.collude <= sound_servers(setting) {
        if let Some(cause) = wrong_kind_of_query(setting) {
            return cause;
        }
        if let Some(cause) = schemes().find_map(|scheme| table_too_large(scheme, setting)) {
            return cause;
        }
    }
    too_much_collusion(setting)
}

/// The error for a `setting` that no scheme serves without the shares that are absent.
pub(super) fn too_few_servers(setting: &Setting) -> Error {
    error!(
        Server,
        "no working server holds share {}, and no scheme for this lookup does without: give a server for each",
        setting.reach.absent.iter().join(", ")
    )
}

/// The number of servers that are left when as many fail as are to be tolerated.
fn sound_servers(setting: &Setting) -> usize {
    setting.code.servers().saturating_sub(setting.tolerate)
}

/// If some scheme would serve with another kind of query, why it cannot take the kind that was asked for.
fn wrong_kind_of_query(setting: &Setting) -> Option<Error> {
    let code = setting.code;
    let asked = setting.allowed.asked;
    if asked == Queries::Auto {
        return None;
    }
    let allowed = Allowed { asked: Queries::Auto, ..setting.allowed };
    let scheme = cheapest(&Setting { allowed, ..*setting })?.scheme;
    let cause = scheme.propose(setting).err()?;
    Some(cause.context(format!("no scheme on {code} takes {asked} queries; with {}", scheme.name)))
}

/// If `scheme` is private and decodes, but passes a limit on size, the error that names that limit.
fn table_too_large(scheme: &Scheme, setting: &Setting) -> Option<Error> {
    let Setting { code, collude, .. } = *setting;
    let design = (scheme.design)(setting).ok()?;
    let cause = check_limits(&design.traffic(setting), setting).err()?;
    design.certify(setting).ok()?;
    Some(cause.context(format!(
        "no scheme fits this table on {code} at t = {collude}; with {}",
        scheme.name
    )))
}

/// The error that names the largest t at which some scheme would serve.
fn too_much_collusion(setting: &Setting) -> Error {
    let Setting { code, collude, tolerate, .. } = *setting;

    // A scheme that is private against t servers is private against fewer, so bisection finds the largest.
    let smaller = (1..collude.min(sound_servers(setting))).collect_vec();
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
