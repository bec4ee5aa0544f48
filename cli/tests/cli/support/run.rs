//! Running a command to its end, and asserting what it did.

use std::{fmt::Display, process::Command};

use serde_json::Value;

use super::Server;

/// A command that has ended. Its assertions return it, so that they can be chained.
#[derive(Debug)]
pub struct Run {
    /// The exit status, or `None` if a signal ended the command.
    pub status: Option<i32>,
    pub stdout: Vec<u8>,
    pub stderr: String,
}

/// Runs `command` to its end.
pub fn run(command: &mut Command) -> Run {
    let output = command.output().unwrap();
    let stderr = String::from_utf8_lossy(&output.stderr).into_owned();
    Run { status: output.status.code(), stdout: output.stdout, stderr }
}

/// `FLAG VALUE` for each of the values.
pub fn repeated_flag(flag: &str, values: impl IntoIterator<Item: Display>) -> String {
    values.into_iter().map(|value| format!(" {flag} {value}")).collect()
}

/// `--server URL` for each of the servers.
pub fn server_flags(servers: &[Server]) -> String {
    repeated_flag("--server", servers.iter().map(Server::url))
}

impl Run {
    #[track_caller]
    pub fn exits(self, status: i32) -> Self {
        assert_eq!(self.status, Some(status), "standard error:\n{}", self.stderr);
        self
    }

    #[track_caller]
    pub fn succeeds(self) -> Self {
        self.exits(0)
    }

    /// Asserts an error that names `cause`.
    #[track_caller]
    pub fn fails(self, cause: &str) -> Self {
        self.exits(2).notes(cause)
    }

    /// Asserts that standard output holds `text`.
    #[track_caller]
    pub fn prints(self, text: &str) -> Self {
        assert!(self.text().contains(text), "{text:?} is not in:\n{}", self.text());
        self
    }

    /// Asserts that standard error holds `text`.
    #[track_caller]
    pub fn notes(self, text: &str) -> Self {
        assert!(self.stderr.contains(text), "{text:?} is not in:\n{}", self.stderr);
        self
    }

    /// Asserts that standard error does not hold `text`.
    #[track_caller]
    pub fn never_notes(self, text: &str) -> Self {
        assert!(!self.stderr.contains(text), "{text:?} is in:\n{}", self.stderr);
        self
    }

    /// Standard output.
    pub fn text(&self) -> &str {
        str::from_utf8(&self.stdout).unwrap()
    }

    /// Standard output, as the JSON values that it holds.
    pub fn json(&self) -> Vec<Value> {
        let values = serde_json::Deserializer::from_slice(&self.stdout).into_iter();
        values.map(Result::unwrap).collect()
    }

    /// The first word after `name`, on the line that `get --stats` prints for it.
    #[track_caller]
    pub fn stat(&self, name: &str) -> &str {
        let line = self.stderr.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(' '));
        let Some(line) = line else { panic!("no line gives {name:?} in:\n{}", self.stderr) };
        line.split_whitespace().next().unwrap()
    }

    /// The bytes that `get --stats` says it sent and received.
    #[track_caller]
    pub fn moved_bytes(&self) -> u64 {
        let up: u64 = self.stat("up").parse().unwrap();
        let down: u64 = self.stat("down").parse().unwrap();
        up + down
    }
}
