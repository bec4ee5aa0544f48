//! The subcommands of `pirx`, with a module for each.

#[cfg(feature = "bench")]
mod bench;
mod build;
mod check;
mod completions;
mod demo;
mod export;
mod gate;
mod get;
mod install;
mod keygen;
mod plan;
mod proxy;
mod publish;
mod recover;
mod repair;
mod rotate;
mod serve;
mod status;
mod update;
mod usage;

use std::process::ExitCode;

#[derive(clap::Subcommand)]
pub enum Command {
    Demo(demo::Args),
    Publish(publish::Args),
    Build(build::Args),
    Serve(serve::Args),
    Get(get::Args),
    Proxy(proxy::Args),
    Gate(gate::Args),
    Usage(usage::Args),
    Status(status::Args),
    Plan(plan::Args),
    Update(update::Args),
    Install(install::Args),
    Keygen(keygen::Args),
    Rotate(rotate::Args),
    Check(check::Args),
    Repair(repair::Args),
    Recover(recover::Args),
    Export(export::Args),
    #[cfg(feature = "bench")]
    Bench(bench::Args),
    Completions(completions::Args),
}

impl Command {
    /// Runs the subcommand. Only `get` and `status` have an exit status besides success and error.
    pub fn run(self) -> anyhow::Result<ExitCode> {
        match self {
            Self::Get(args) => return get::run(args),
            Self::Status(args) => return status::run(args),
            Self::Recover(args) => recover::run(args),
            Self::Demo(args) => demo::run(args),
            Self::Publish(args) => publish::run(args),
            Self::Build(args) => build::run(args),
            Self::Serve(args) => serve::run(args),
            Self::Proxy(args) => proxy::run(args),
            Self::Gate(args) => gate::run(args),
            Self::Usage(args) => usage::run(args),
            Self::Plan(args) => plan::run(args),
            Self::Update(args) => update::run(args),
            Self::Install(args) => install::run(args),
            Self::Keygen(args) => keygen::run(args),
            Self::Rotate(args) => rotate::run(args),
            Self::Check(args) => check::run(args),
            Self::Repair(args) => repair::run(args),
            Self::Export(args) => export::run(args),
            #[cfg(feature = "bench")]
            Self::Bench(args) => bench::run(args),
            Self::Completions(args) => completions::run(args),
        }?;
        Ok(ExitCode::SUCCESS)
    }
}
