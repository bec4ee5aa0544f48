//! The parts of a proxy that are made from files, at its start and again at each SIGHUP.

use std::{
    mem,
    sync::{Arc, Mutex, PoisonError},
};

use itertools::Itertools;
use pirx::{
    client::{Builder, Client, Config, Connector},
    internal::{BuilderExt, ConnectorExt},
};

use super::Args;
use crate::proxy::{
    Database, Lookups,
    dns::{Blocklist, Checked, Exceptions, Filter, Responder, Upstreams},
};

/// A proxy's databases and its filter.
pub struct Running {
    pub args: Args,
    pub lookups: Arc<Lookups>,
    /// The first is the one that HTTP and the filter read.
    pub databases: Vec<Arc<Database>>,
    upstreams: Option<Arc<Upstreams>>,
    filter: Option<Arc<Filter>>,
    /// The config, as it was last read.
    config: Mutex<Config>,
}

/// What the proxy's files say at one time.
struct Files {
    config: Config,
    network: Connector,
    exceptions: Exceptions,
}

impl Running {
    pub fn start(args: Args) -> anyhow::Result<Self> {
        let lookups = Arc::new(Lookups::new(args.limits.max_keys, args.limits.limits()?));
        let addresses = args.dns.upstreams.clone();
        let upstreams =
            (!addresses.is_empty()).then(|| Arc::new(Upstreams::new(addresses, lookups.clone())));
        let mut running = Self {
            args,
            lookups,
            databases: Vec::new(),
            upstreams,
            filter: None,
            config: Mutex::default(),
        };

        let files = running.read_files()?;
        for name in running.database_names(&files.config) {
            let client = running.client(&files, name.as_deref(), None)?;
            let database =
                Database::new(name, client, running.lookups.clone(), running.args.max_lag);
            running.databases.push(database.into());
        }

        let dns = &running.args.dns;
        let checked = if dns.aliases { Checked::Aliases } else { Checked::Name };
        running.filter = running.upstreams.clone().map(|upstreams| {
            let database = running.databases[0].clone();
            Filter::new(database, upstreams, checked, files.exceptions, dns.ttl).into()
        });
        running.config = Mutex::new(files.config);
        Ok(running)
    }

    /// The databases to read, where `None` is that of `config`. It is left out if it has no name and
    /// only HTTP would read it, since servers that hold several could not tell which is meant.
    fn database_names(&self, config: &Config) -> Vec<Option<String>> {
        let of_zones = self.args.dns.zones.iter().map(|zone| zone.database.clone()).collect_vec();
        let needs_own = config.database.is_some()
            || self.upstreams.is_some()
            || of_zones.is_empty()
            || of_zones.contains(&None);
        needs_own.then_some(None).into_iter().chain(of_zones).unique().collect()
    }

    pub fn responder(&self) -> Responder {
        let dns = &self.args.dns;
        let blocklists = dns.zones.iter().map(|zone| {
            let database = self.databases.iter().find(|database| database.name == zone.database);
            let database = database.expect("each zone has its database").clone();
            Blocklist::new(zone.name.clone(), database, &dns.columns(), dns.ttl)
        });
        Responder::new(blocklists.collect(), self.filter.clone(), self.lookups.max_keys)
    }

    /// Reads the files again. If any is unusable, all stays as it was.
    pub fn reload(&self) {
        match self.try_reload() {
            Ok(()) => tracing::info!("reloaded"),
            Err(cause) => tracing::error!(cause = crate::wording::explain(&cause), "cannot reload"),
        }
    }

    fn try_reload(&self) -> anyhow::Result<()> {
        let files = self.read_files()?;
        let successor = |database: &Arc<Database>| {
            self.client(&files, database.name.as_deref(), Some(&database.client()))
        };
        let clients: Vec<_> = self.databases.iter().map(successor).try_collect()?;

        if let Some(filter) = &self.filter {
            filter.replace_exceptions(files.exceptions);
        }
        let mut config = self.config.lock().unwrap_or_else(PoisonError::into_inner);
        let has_changed = mem::replace(&mut *config, files.config) != *config;
        for (database, client) in self.databases.iter().zip(clients) {
            database.replace_client(client);
            if has_changed {
                database.begin_generation();
            }
        }
        Ok(())
    }

    fn read_files(&self) -> anyhow::Result<Files> {
        let config = self.args.servers.config()?;
        let mut network = self.args.servers.network()?;
        if let Some(upstreams) = self.upstreams.clone() {
            network = network.with_name_service(upstreams.name_service());
        }
        let needed = [&config.servers[..], config.gate.as_slice()].concat();
        let exceptions = Exceptions::read(self.args.dns.allow.as_deref(), &needed)?;
        Ok(Files { config, network, exceptions })
    }

    /// A client of `database`, or else of the config's, which goes on from the `earlier` one.
    fn client(
        &self,
        files: &Files,
        database: Option<&str>,
        earlier: Option<&Client>,
    ) -> pirx::Result<Client> {
        let mut builder =
            files.config.clone().builder().network(files.network.clone()).keep_alive(true);
        if let Some(name) = database {
            builder = builder.database(name);
        }
        Builder::build_after(
            Builder::record_bytes(builder, self.lookups.limits.reply_bytes),
            earlier,
        )
    }
}
