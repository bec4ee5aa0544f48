//! A lookup's round trips and bytes, over TLS with a delay, in the clear and hidden.

use std::{fmt, fs, net::SocketAddr, time::Duration};

use anyhow::Result;
use itertools::Itertools;
use pirx::client::{Builder, Client, Connector, Stats};
use serde::Serialize;
use tokio::runtime::Runtime;

use super::{Home, TOKEN};
use crate::{
    http::{Link, Server},
    lookup::{Deployment, Options},
    measure::Timing,
    table::{self, Target},
};

/// The lookups of which a median is taken.
const LOOKUPS: u64 = 7;

#[derive(Serialize)]
pub struct LookupCosts {
    round_trip_ms: f64,
    clear: Costs,
    hidden: Costs,
}

/// What a lookup of one key costs in one table. Its round trips are its time over the delay.
#[derive(Serialize)]
struct Costs {
    /// The bodies of its requests and replies, the gate's included.
    bytes: u64,
    share_bytes: f64,
    /// By a new client.
    first_round_trips: f64,
    /// By one that has the manifest, and opens connections for each lookup.
    later_round_trips: f64,
    /// By one that has `keep_alive`.
    kept_round_trips: f64,
}

/// Servers of a table over TLS, and its gate if it is hidden, each behind a [`Link`].
struct Remote<'a> {
    home: &'a Home,
    servers: Vec<String>,
    gate: Option<String>,
    _processes: Vec<Server>,
    _links: Runtime,
}

impl<'a> Remote<'a> {
    fn start(options: &Options, home: &'a Home, table: &Deployment) -> Result<Self> {
        let tls = [home.flag("tls-cert", "cert.pem"), home.flag("tls-key", "key.pem")];
        let tls = tls.each_ref().map(String::as_str);
        let links = Runtime::new()?;
        let mut processes = Vec::new();
        let mut url_of = |process: Server| -> Result<String> {
            let address: SocketAddr =
                links.block_on(Link::start(process.address, options.delay))?.address;
            processes.push(process);
            Ok(format!("https://{address}"))
        };

        let mut servers = Vec::new();
        for number in 0..table.servers.len() {
            let share = table.folder.path().join(format!("server-{number}"));
            servers.push(url_of(Server::start(&options.program, &options.device, &share, &tls)?)?);
        }
        let mut gate = None;
        if table.manifest.is_hidden() {
            gate = Some(url_of(super::gate::start(options, home, "state-of-lookups", &tls)?)?);
        }
        Ok(Self { home, servers, gate, _processes: processes, _links: links })
    }

    fn client(&self) -> Result<Builder> {
        let authority = fs::read(self.home.path("cert.pem"))?;
        let network = Connector::default().ca(&authority)?.timeout(Duration::from_secs(600));
        let builder = Client::builder(&self.servers).publisher(self.home.publisher);
        Ok(match &self.gate {
            Some(gate) => builder.gate(gate).network(network.token(gate, TOKEN)?),
            None => builder.network(network),
        })
    }
}

pub fn measure(
    options: &Options,
    home: &Home,
    clear: &Deployment,
    hidden: &Deployment,
) -> Result<LookupCosts> {
    Ok(LookupCosts {
        round_trip_ms: 1e3 * options.delay.as_secs_f64(),
        clear: costs(options, home, clear)?,
        hidden: costs(options, home, hidden)?,
    })
}

/// Fails unless new servers of `table` give its first row as it now is.
pub fn check_first_row(options: &Options, home: &Home, table: &Deployment) -> Result<()> {
    let remote = Remote::start(options, home, table)?;
    table.compare(&remote.client()?.build_blocking()?, vec![0]).map(drop)
}

fn costs(options: &Options, home: &Home, table: &Deployment) -> Result<Costs> {
    let remote = Remote::start(options, home, table)?;
    // The last of these is absent.
    let ids = (0..LOOKUPS).map(|number| number * home.records / (LOOKUPS - 1));
    let round_trips = |lookups: &[Stats]| {
        let seconds = lookups.iter().map(|stats| stats.elapsed.as_secs_f64());
        Timing::of(seconds.collect()).median / options.delay.as_secs_f64()
    };
    let by_one_client = |builder: Builder| -> Result<Vec<Stats>> {
        let client = builder.build_blocking()?;
        table.compare(&client, vec![0])?;
        ids.clone().map(|id| table.compare(&client, vec![id])).collect()
    };

    let by_a_new_client = |id| table.compare(&remote.client()?.build_blocking()?, vec![id]);
    let first: Vec<_> = ids.clone().map(by_a_new_client).try_collect()?;
    let later = by_one_client(remote.client()?)?;
    let kept = by_one_client(remote.client()?.keep_alive(true))?;
    Ok(Costs {
        bytes: later[0].bytes_up + later[0].bytes_down,
        share_bytes: table.share_bytes(),
        first_round_trips: round_trips(&first),
        later_round_trips: round_trips(&later),
        kept_round_trips: round_trips(&kept),
    })
}

impl LookupCosts {
    pub fn targets(&self) -> Vec<Target> {
        let Self { clear, hidden, .. } = self;
        // What is less than half a round trip is the time spent computing.
        let more = |what, trips: fn(&Costs) -> f64| {
            Target::at_most(1.0, what, (trips(hidden) - trips(clear)).round())
        };
        vec![
            more("more round trips: a first lookup", |costs| costs.first_round_trips),
            more("more round trips: a later one", |costs| costs.later_round_trips),
            more("more round trips: with keep_alive", |costs| costs.kept_round_trips),
            Target::at_most(
                1.3,
                "a lookup's bytes, over those in the clear",
                hidden.bytes as f64 / clear.bytes as f64,
            ),
        ]
    }
}

impl fmt::Display for LookupCosts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let line = |(table, costs): (&str, &Costs)| {
            let Costs { bytes, first_round_trips, later_round_trips, kept_round_trips, .. } = costs;
            let share = costs.share_bytes / 1e6;
            format!(
                "{table}|{share:.1}|{bytes}|{first_round_trips:.2}|{later_round_trips:.2}|{kept_round_trips:.2}"
            )
        };
        let head = format!(
            "table|share MB|lookup B|round trips of {} ms: first|later|keep_alive",
            self.round_trip_ms
        );
        let rows = [("in the clear", &self.clear), ("hidden", &self.hidden)];
        table::write_lines(f, &head, rows.into_iter().map(line), 1)
    }
}
