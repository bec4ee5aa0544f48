//! A config as JSON has it, where one member holds all the publisher's keys.

use std::path::PathBuf;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use serde_json::Value;

use super::Config;
use crate::table::PublicKey;

/// The members of a config's JSON. [`Config`] describes each.
#[derive(Serialize, Deserialize)]
// A misspelt member would leave a client trusting more than it means to.
#[serde(deny_unknown_fields)]
pub(super) struct Members {
    servers: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    database: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    publisher: Option<KeyList>,
    #[serde(skip_serializing_if = "Option::is_none")]
    gate: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    collude: Option<usize>,
    #[serde(skip_serializing_if = "Option::is_none")]
    tolerate: Option<usize>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    keep_alive: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    ca: Option<PathBuf>,
}

/// One key or more. A lone key is written without a list, which every release reads.
struct KeyList(Vec<PublicKey>);

impl Serialize for KeyList {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match &self.0[..] {
            [key] => key.serialize(serializer),
            keys => keys.serialize(serializer),
        }
    }
}

impl<'de> Deserialize<'de> for KeyList {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let values = match Value::deserialize(deserializer)? {
            Value::Array(values) => values,
            lone => vec![lone],
        };
        if values.is_empty() {
            return Err(de::Error::custom("the list has no key"));
        }
        let keys = values.into_iter().map(PublicKey::deserialize).collect::<Result<_, _>>();
        keys.map(Self).map_err(de::Error::custom)
    }
}

impl From<Members> for Config {
    fn from(members: Members) -> Self {
        let Members { servers, database, publisher, gate, collude, tolerate, keep_alive, ca } =
            members;
        let mut keys = publisher.into_iter().flat_map(|list| list.0);
        let publisher = keys.next();
        let other_publishers = keys.collect();
        Self {
            servers,
            database,
            publisher,
            other_publishers,
            gate,
            collude,
            tolerate,
            keep_alive,
            ca,
        }
    }
}

impl From<Config> for Members {
    fn from(config: Config) -> Self {
        let publisher = config.publishers().map(KeyList);
        let Config { servers, database, gate, collude, tolerate, keep_alive, ca, .. } = config;
        Self { servers, database, publisher, gate, collude, tolerate, keep_alive, ca }
    }
}
