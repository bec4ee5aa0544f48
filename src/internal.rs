//! All that pirx's own crates need of this one besides its public interface. Any release may change
//! it, so they depend on exactly one version.

#![allow(missing_docs)]

use std::ops::Range;
#[cfg(feature = "shares")]
use std::{collections::BTreeMap, path::Path};

#[cfg(feature = "gpu")]
pub use crate::engine::gpu::{KernelCheck, Listing, Turn, shaders};
pub use crate::engine::{
    computation::Computation,
    cpu::combine,
    meter::{Computer, FullBatch},
    work::STRIP_BYTES,
    workspace::Workspace,
};
#[cfg(feature = "store")]
pub use crate::input::{jobs::as_listed, key_file::read_keys_in};
#[cfg(feature = "client")]
pub use crate::lookup::{Held, Lag, Status};
#[cfg(feature = "shares")]
pub use crate::records::line::ChangeLine;
#[cfg(feature = "shares")]
pub use crate::store::{
    build::{Shape, has_row_blocks, shape},
    install::Subscription,
    secret::decode as decode_text,
};
pub use crate::table::{
    format_version::{Features, FormatVersion},
    publisher::SECRET_PREFIX,
};
#[cfg(all(feature = "client", feature = "shares"))]
pub use crate::transport::asked_wait;
use crate::{
    Result,
    engine::Cut,
    query::{Extent, Kind},
};
#[cfg(feature = "client")]
pub use crate::{client::keep_alive::Timed, transport::NameService};

#[cfg(feature = "lookup")]
pub mod embed {
    pub use crate::embed::*;
}
pub mod error {
    pub use crate::error::{Cause, HINTS, Mention, Value, set_wording};
}
#[cfg(feature = "fuzzing")]
pub mod fuzzing {
    pub use crate::fuzzing::*;
}
pub mod gate {
    #[cfg(feature = "shares")]
    pub use super::SecretsExt;
    pub use crate::hiding::prf::*;
    #[cfg(feature = "shares")]
    pub use crate::store::hidden::state::folder as state_folder;
}
pub mod query {
    pub use crate::query::*;
}
#[cfg(feature = "shares")]
pub mod share {
    pub use crate::store::share::{
        Salvaged,
        retention::{HOLD, InMemory, LINGER, in_server, may_stay, while_loading},
        scan::intended_shards,
    };
}
pub mod wire {
    pub use crate::wire::*;
}

/// Declares a trait through which other crates call some crate-private methods of a public type.
macro_rules! expose {
    ($name:ident for $type:ty { $(fn $method:ident($(&$self:ident)? $(,)? $($argument:ident: $kind:ty),*) -> $result:ty;)+ }) => {
        pub trait $name: Sized {
            $(fn $method($(&$self,)? $($argument: $kind),*) -> $result;)+
        }

        impl $name for $type {
            $(fn $method($(&$self,)? $($argument: $kind),*) -> $result {
                <$type>::$method($($self,)? $($argument),*)
            })+
        }
    };
}

#[cfg(feature = "shares")]
pub fn heed_advice(build: crate::store::Build<'_>) -> crate::store::Build<'_> {
    build.heed_advice()
}

#[cfg(feature = "shares")]
pub fn check_records(records: crate::store::Records<'_>) -> Result<()> {
    records.check()
}

#[cfg(feature = "client")]
expose!(ClientExt for crate::client::blocking::Client {
    fn status(&self) -> Result<Status>;
});
#[cfg(feature = "client")]
expose!(AsyncClientExt for crate::client::Client {
    fn current(&self) -> impl Future<Output = Result<crate::table::Manifest>> + Send;
    fn lag(&self, manifest: &crate::table::Manifest) -> Option<Lag>;
    fn last_answered(&self) -> Option<crate::table::Manifest>;
    fn get_timed(&self, keys: Vec<String>) -> impl Future<Output = Timed> + Send;
});
#[cfg(feature = "client")]
expose!(BuilderExt for crate::client::Builder {
    fn record_bytes(builder: Self, bytes: usize) -> Self;
    fn build_after(builder: Self, earlier: Option<&crate::client::Client>) -> Result<crate::client::Client>;
});
expose!(CodeExt for crate::code::Code {
    fn served(&self, server: usize) -> Range<usize>;
});
#[cfg(feature = "client")]
expose!(ConnectorExt for crate::client::Connector {
    fn with_ca_file(&self, path: &std::path::Path) -> Result<Self>;
    fn tls_config(&self) -> Result<rustls::ClientConfig, rustls::Error>;
    fn with_name_service(&self, service: NameService) -> Self;
});
expose!(DeviceExt for crate::engine::Device {
    fn label(&self) -> &'static str;
    fn slowness(&self) -> usize;
    fn products_at_once(&self) -> usize;
    fn working_cards(&self) -> usize;
});
expose!(EngineExt for crate::engine::Engine {
    fn answer(&self, cut: Cut, queries: &[(Kind, &[u8])]) -> Result<Vec<u8>>;
    fn answer_in(&self, workspace: &mut Workspace, cut: Cut, queries: &[(Kind, &[u8])]) -> Result<()>;
    fn set_previous(&self, is_previous: bool) -> ();
});
#[cfg(feature = "lookup")]
expose!(ErrorExt for crate::Error {
    fn faults(&self) -> &[crate::transport::Fault];
});
#[cfg(feature = "lookup")]
expose!(FaultExt for crate::transport::Fault {
    fn is_down(&self) -> bool;
    fn is_unreachable(&self) -> bool;
    fn problem(&self) -> &str;
});
#[cfg(feature = "gpu")]
expose!(GpuExt for crate::engine::Gpu {
    fn driver(&self) -> String;
    fn check_kernels(&self, progress: &dyn Fn(usize, usize)) -> Vec<KernelCheck>;
    fn find_hardware() -> Result<Self>;
});
#[cfg(feature = "shares")]
expose!(HidingExt for crate::store::Hiding {
    fn outdates(&self, manifest: &crate::table::Manifest) -> bool;
});
#[cfg(feature = "shares")]
expose!(InstallExt for crate::store::Install<'_> {
    fn check_held(&self) -> Result<()>;
    fn check_settings(&self) -> Result<()>;
    fn subscribe(&self) -> Result<Subscription>;
});
expose!(ManifestExt for crate::table::Manifest {
    fn table_bytes(&self) -> u64;
    fn side_bytes(&self) -> usize;
    fn bytes_per_key(&self) -> usize;
    fn oldest(&self) -> u64;
    fn changes_often(&self) -> bool;
    fn collude(&self) -> usize;
    fn content(&self) -> String;
    fn is_compressed(&self) -> bool;
    fn lifetime(&self) -> Option<std::time::Duration>;
    fn has_base_of(&self, other: &Self) -> bool;
    fn expiry_warning(&self) -> Option<String>;
    fn parts(&self) -> usize;
    fn extent(&self, part: usize, server: usize, shard: usize) -> Extent;
    fn shard_words(&self, part: usize, shard: usize) -> Range<usize>;
});
#[cfg(feature = "shares")]
expose!(SecretsExt for crate::store::Secrets {
    fn keys(&self) -> Vec<gate::GateKey>;
    fn find(&self, key: &gate::GateKey) -> Option<gate::Secret>;
});
#[cfg(feature = "shares")]
expose!(SecretKeyExt for crate::store::SecretKey {
    fn private_digest(&self, text: &str) -> String;
});
#[cfg(feature = "shares")]
expose!(ShareExt for crate::store::Share {
    fn salvage(path: &Path) -> Result<share::Salvaged>;
});
#[cfg(feature = "shares")]
expose!(PartExt for crate::store::Part {
    fn number(&self) -> usize;
    fn has_rows_of(&self, other: &Self) -> bool;
    fn side_file_name(&self) -> Option<String>;
    fn read_side_files(parts: &[Self]) -> Result<BTreeMap<String, Vec<u8>>>;
});
#[cfg(feature = "shares")]
expose!(UpdateExt for crate::store::Update<'_> {
    fn manifest(&self) -> &crate::table::Manifest;
    fn fixed_row_bytes(&self) -> Option<usize>;
    fn tune(&self) -> crate::store::Tune;
    fn is_version_due(&self) -> bool;
});
