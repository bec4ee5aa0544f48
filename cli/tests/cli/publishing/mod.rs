//! How a new version of a table travels from its publisher to the servers and their clients.

mod following;
mod hidden;
mod hosts;
mod keys;
mod one_command;
mod publisher;
mod resuming;
mod rollout;
mod site;
mod sources;
mod starting;
mod stream;
mod updates;
mod versions;
mod withdrawing;
