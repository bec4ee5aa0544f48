//! A real nginx, as one process that keeps all its files in a sandbox.

use std::{net::SocketAddr, process::Command};

use super::{Daemon, Sandbox, free_address, outside::is_installed, skip};

/// A running nginx. It logs to `error.log` in its sandbox, and is killed when dropped.
pub struct Nginx(Daemon);

impl Nginx {
    /// The name to run nginx by. If it is not installed, this test is skipped.
    pub fn find() -> Option<&'static str> {
        let program = ["nginx", "/usr/sbin/nginx"].into_iter().find(|name| is_installed(name));
        if program.is_none() {
            skip("nginx from Debian's nginx-light");
        }
        program
    }

    /// Starts `program` with the content of its `http` block written by `site`.
    ///
    /// `site` is given the address to listen on, and the sandbox's path with a slash at its end.
    /// That folder holds a new `cert.pem` and `key.pem`.
    pub fn start(
        program: &str,
        sandbox: &Sandbox,
        site: impl FnOnce(SocketAddr, &str) -> String,
    ) -> Self {
        sandbox.issue_certificate();
        let address = free_address();
        let folder = sandbox.path("").display().to_string();

        let main = "daemon off; master_process off; pid nginx.pid; events {}";
        // Unless it is told otherwise, nginx makes these folders where only root may write.
        let temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
            .map(|kind| format!("{kind}_temp_path {kind};"))
            .concat();
        let site = site(address, &folder);
        let config = format!("{main} http {{ access_log off; {temporary}\n{site}}}");
        sandbox.write("nginx.conf", config);

        let mut command = Command::new(program);
        command.args(["-p", &folder, "-c", "nginx.conf", "-e", "error.log"]);
        Self(Daemon::start(&mut command, address))
    }

    pub fn url(&self) -> String {
        format!("https://{}", self.0.address)
    }
}
