//! A filter: NXDOMAIN for a listed name, and a resolver's answer for any other.

mod exceptions;
mod upstreams;

use std::sync::Arc;

use anyhow::ensure;
pub use exceptions::Exceptions;
use hickory_proto::{
    op::{Message, ResponseCode},
    rr::Name,
};
use itertools::Itertools;
use pirx::table::{Manifest, Match};
use prometheus_client::{
    metrics::{counter::Counter, family::Family},
    registry::Registry,
};
use tokio::{sync::watch, time::Instant};
use upstreams::Forwarded;
pub use upstreams::Upstreams;

use super::{
    Columns, PATIENCE, Reply, Transport,
    listings::{Found, Listings, Question},
    reply_to,
    spelling::{Spelling, Subject},
    start_of_authority,
};
use crate::proxy::Database;

/// The names in each lookup that checks aliases: the one asked, and room for a chain of seven.
const CHAIN: usize = 8;

/// Which names of a question are looked up.
#[derive(Clone, Copy)]
pub enum Checked {
    /// The name that was asked.
    Name,
    /// That name, and those that the resolver says it is an alias of.
    Aliases,
}

/// A filter, with the resolvers behind it.
pub struct Filter {
    pub(super) listings: Arc<Listings>,
    upstreams: Arc<Upstreams>,
    checked: Checked,
    exceptions: watch::Sender<Exceptions>,
    /// Questions, by whether they were blocked.
    verdicts: Family<[(&'static str, &'static str); 1], Counter>,
}

/// What the filter has decided about one question.
enum Verdict {
    /// The name is listed, and a refusal may be kept for this many seconds.
    Blocked(u32),
    /// The resolver's reply is passed on, to be kept for this many seconds at most.
    Allowed(Forwarded, u32),
    /// The resolver gave no answer to check, and its refusal is passed on.
    Undecided(Forwarded),
}

impl Filter {
    /// A filter whose replies may be kept for `ttl` seconds.
    pub fn new(
        database: Arc<Database>,
        upstreams: Arc<Upstreams>,
        checked: Checked,
        exceptions: Exceptions,
        ttl: u32,
    ) -> Self {
        Self {
            listings: Listings::new(database, Columns::default(), ttl),
            upstreams,
            checked,
            exceptions: watch::Sender::new(exceptions),
            verdicts: Family::default(),
        }
    }

    pub fn replace_exceptions(&self, exceptions: Exceptions) {
        self.exceptions.send_replace(exceptions);
    }

    pub(super) fn register(&self, metrics: &mut Registry) {
        metrics.register(
            "filtered",
            "Questions, by whether they were blocked",
            self.verdicts.clone(),
        );
    }

    /// Answers `request` with NXDOMAIN if its name is listed, and else with what a resolver says.
    pub(super) async fn answer(
        &self,
        request: &Message,
        transport: Transport,
    ) -> Result<Reply, ResponseCode> {
        let name = &request.queries[0].name;
        let verdict = match self.checked {
            _ if self.is_excepted(name) => {
                Verdict::Allowed(self.upstreams.ask(request, transport).await?, self.listings.ttl)
            }
            Checked::Name => self.check_name(request, transport).await?,
            Checked::Aliases => self.check_aliases(request, transport).await?,
        };

        let count = |verdict| self.verdicts.get_or_create(&[("verdict", verdict)]).inc();
        match verdict {
            Verdict::Blocked(ttl) => {
                count("blocked");
                let mut reply = reply_to(request, ResponseCode::NXDomain);
                reply.add_authority(start_of_authority(&name.base_name(), ttl));
                Ok(Reply::Own(reply))
            }
            Verdict::Allowed(reply, ttl) => {
                count("allowed");
                Ok(Reply::Forwarded(reply.for_client(request.id, ttl)))
            }
            Verdict::Undecided(refusal) => Ok(Reply::Forwarded(refusal.for_client(request.id, 0))),
        }
    }

    fn is_excepted(&self, name: &Name) -> bool {
        self.exceptions.borrow().cover(name)
    }

    /// Looks the name up, and asks a resolver only if it is not listed. The resolver's time is its own,
    /// so that no server can make just the names that are not listed fail, by being slow.
    async fn check_name(
        &self,
        request: &Message,
        transport: Transport,
    ) -> Result<Verdict, ResponseCode> {
        let found = self.look_up(request, [&request.queries[0].name]).await?;
        if found.listing.is_listed() {
            return Ok(Verdict::Blocked(found.ttl()));
        }
        let reply = self.upstreams.ask(request, transport).await?;
        Ok(Verdict::Allowed(reply, found.ttl()))
    }

    /// Asks a resolver first, and then looks up [`CHAIN`] names at once, however many it gave. A second
    /// lookup, for the aliases of a name that is not listed, would tell the servers just that.
    ///
    /// If the resolver fails there is no lookup, since only a name that is not listed would be asked again.
    async fn check_aliases(
        &self,
        request: &Message,
        transport: Transport,
    ) -> Result<Verdict, ResponseCode> {
        let name = &request.queries[0].name;
        let reply = self.upstreams.ask_for_all(request, transport).await?;
        if reply.is_refusal() {
            return Ok(Verdict::Undecided(reply));
        }
        let aliases = reply.aliases().filter(|alias| !self.is_excepted(alias));
        let chain = [name.clone()].into_iter().chain(aliases).unique().collect_vec();

        let found = self.look_up(request, chain.iter().cycle().take(CHAIN).collect_vec()).await?;
        if found.listing.is_listed() {
            return Ok(Verdict::Blocked(found.ttl()));
        }
        if chain.len() > CHAIN {
            self.listings
                .warn(format!("a name has more aliases than the {} that are checked", CHAIN - 1));
            return Err(ResponseCode::ServFail);
        }
        Ok(Verdict::Allowed(reply, found.ttl()))
    }

    /// Finds whether any of `names` is listed, for the sake of `request`.
    async fn look_up(
        &self,
        request: &Message,
        names: impl IntoIterator<Item = &Name>,
    ) -> Result<Found, ResponseCode> {
        let subjects =
            names.into_iter().map(|name| Subject::Name(name.iter().collect())).collect_vec();
        let deadline = Instant::now() + PATIENCE;
        let table = self.listings.table(deadline).await?;
        check_table(&table).map_err(|cause| {
            self.listings.warn(cause.to_string());
            ResponseCode::ServFail
        })?;
        let question = Question::Filtered(request.queries[0].query_type);
        self.listings.get(&table, &subjects, question, deadline).await
    }
}

/// Fails if a filter would let through names that `table` is meant to list.
///
/// A resolver may vary the case of a name, and asks more often about one that is not listed. So the
/// filter cannot look up each case that it is asked in, as a zone does.
pub(super) fn check_table(table: &Manifest) -> anyhow::Result<()> {
    let name = table.name();
    ensure!(
        table.matching() != Match::Network,
        "{name:?} lists networks, and a filter needs names: build a table with --match domain"
    );
    ensure!(
        Spelling::of(table) != Spelling::AsWritten,
        "the keys of {name:?} match only in the case that they were written in, which DNS does not keep: \
         build it with --match domain or --ignore-case"
    );
    Ok(())
}
