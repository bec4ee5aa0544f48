//! The three jobs in `docs/usage.md`, run from that page's own text.
//!
//! Each line of a `sh` block must succeed. Each command of a `console` block must also print what
//! the page shows below it. Only the ports are changed: every server takes a free one on loopback.

use std::{
    collections::HashMap,
    env,
    path::Path,
    process::{Command, Stdio},
};

use crate::support::{PIRX, Sandbox, Server, has_gpu, has_program, run};

const MANUAL: &str = include_str!("../../../../docs/usage.md");
const LOOPBACK: &str = "127.0.0.1:";

#[test]
fn a_private_blocklist_answers_over_dns() {
    if has_program("dig", "Debian's bind9-dnsutils") {
        follow("A private blocklist behind DNS");
    }
}

#[test]
fn a_service_checks_a_password_over_http() {
    if has_program("curl", "Debian's curl") && has_program("sha1sum", "Debian's coreutils") {
        follow("A breached-password check from a service");
    }
}

#[test]
fn the_gpu_and_the_cpu_are_compared_and_then_answer_one_lookup() {
    if has_gpu() {
        follow("GPU against CPU");
    }
}

/// Runs the commands of the section `heading` in an empty folder, and then kills its servers.
fn follow(heading: &str) {
    let steps = steps(heading);
    assert!(steps.iter().any(|step| step.shown.is_some()), "{heading:?} shows no output");
    let sandbox = Sandbox::new();
    let mut ports = Ports::default();
    let mut servers = Vec::new();
    for Step { command, shown } in steps {
        println!("$ {command}");
        let line = ports.rewrite(command);
        if let Some(line) = line.strip_suffix(" &") {
            // Without the flag it would take its default port, which may be in use.
            let listen = if line.contains("--listen") { "" } else { " --listen 0" };
            // After `exec` the child is the server itself, so dropping it leaves no process behind.
            let mut server = Server::start(&mut shell(&sandbox, &format!("exec {line}{listen}")));
            ports.learn(command, &mut server);
            servers.push(server);
        } else {
            let ended = run(&mut shell(&sandbox, &line)).succeeds();
            if let Some(shown) = shown {
                assert_shows(shown.trim_end(), ended.text().trim_end());
            }
        }
    }
    drop(servers);
}

/// One command of the manual.
struct Step {
    command: &'static str,
    /// Its standard output, if the manual shows that.
    shown: Option<&'static str>,
}

/// The commands in the code blocks of the section `heading`, in order.
fn steps(heading: &str) -> Vec<Step> {
    let Some((_, below)) = MANUAL.split_once(format!("\n## {heading}\n").as_str()) else {
        panic!("the manual has no section {heading:?}");
    };
    let section = below.split("\n## ").next().unwrap();
    let mut steps = Vec::new();
    for block in section.split("```").skip(1).step_by(2) {
        if let Some(script) = block.strip_prefix("sh\n") {
            steps.extend(script.lines().map(|command| Step { command, shown: None }));
        } else if let Some(transcript) = block.strip_prefix("console\n$ ") {
            for entry in transcript.split("\n$ ") {
                let (command, shown) = entry.split_once('\n').unwrap_or((entry, ""));
                steps.push(Step { command, shown: Some(shown) });
            }
        } else {
            panic!("this block is neither `sh` nor `console`:\n{block}");
        }
    }
    steps
}

/// `sh -c LINE` in `sandbox`, not yet started, with the built `pirx` first on its path.
fn shell(sandbox: &Sandbox, line: &str) -> Command {
    let built = Path::new(PIRX).parent().unwrap();
    let path = format!("{}:{}", built.display(), env::var("PATH").unwrap());
    let mut command = Command::new("sh");
    command.args(["-c", line]).current_dir(sandbox.path(".")).stdin(Stdio::null());
    command.env("PATH", path).env("no_proxy", "127.0.0.1");
    command
}

/// Asserts that `printed` is the text `shown`, in which one `…` may stand for anything.
fn assert_shows(shown: &str, printed: &str) {
    let agrees = match shown.split_once('…') {
        Some((start, end)) => printed.strip_prefix(start).is_some_and(|rest| rest.ends_with(end)),
        None => printed == shown,
    };
    assert!(agrees, "the manual shows:\n{shown}\nbut the command printed:\n{printed}");
}

/// For each port that the manual names, the port that its server really took.
#[derive(Default)]
struct Ports(HashMap<String, String>);

impl Ports {
    /// `command` with port 0 wherever it listens, and with the real port wherever it connects.
    fn rewrite(&self, command: &str) -> String {
        let mut words = Vec::new();
        let mut previous = "";
        for word in command.split(' ') {
            words.push(match (previous, word.split_once(LOOPBACK)) {
                ("--listen" | "--dns", _) => "0".to_owned(),
                ("-p", _) => self.real(word).to_owned(),
                (_, Some((scheme, rest))) => {
                    let (port, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
                    format!("{scheme}{LOOPBACK}{}{path}", self.real(port))
                }
                (_, None) => word.to_owned(),
            });
            previous = word;
        }
        words.join(" ")
    }

    /// Notes the ports that `server` took in place of those in the manual's `command`.
    fn learn(&mut self, command: &str, server: &mut Server) {
        let value = |flag: &str| command.split(' ').skip_while(|&word| word != flag).nth(1);
        let port = |address: &str| address.trim_end().split_once(LOOPBACK).unwrap().1.to_owned();
        if let Some(named) = value("--listen") {
            self.0.insert(named.to_owned(), port(server.url()));
        }
        if let Some(named) = value("--dns") {
            self.0.insert(named.to_owned(), port(&server.next_line()));
        }
    }

    /// The real port for `named`. A command may connect only to a server that its own job started.
    fn real(&self, named: &str) -> &str {
        let Some(port) = self.0.get(named) else { panic!("nothing listens on port {named}") };
        port
    }
}
