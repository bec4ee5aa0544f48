//! How a new version of a table travels from its publisher to the servers and their clients.

mod following;
mod keys;
mod rollout;
mod site;
mod updates;
mod versions;
mod withdrawing;
