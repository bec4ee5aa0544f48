//! How a client reaches servers: certificate authorities, tokens and the timeout.

use std::{fmt, fs, path::Path, sync::Arc, time::Duration};

use rustls::{
    ClientConfig,
    crypto::CryptoProvider,
    pki_types::{CertificateDer, pem::PemObject},
};
use rustls_platform_verifier::Verifier;

use super::{
    Access, Driver, Server,
    resolver::{NameService, Resolver},
};
use crate::error::{Error, Result, ensure, error};

/// How to reach servers.
///
/// No proxy is taken from the environment and no redirect is followed, since either could show one
/// party the queries to several servers. TLS uses `ring`, unless the program has installed a default
/// provider for rustls. The library never installs one.
#[derive(Clone, Default)]
pub struct Connector {
    authorities: Vec<CertificateDer<'static>>,
    pub(crate) access: Access,
    resolver: Resolver,
}

impl Connector {
    /// Trusts the certificate authorities in this PEM text, beside the system's.
    pub fn ca(mut self, pem: &[u8]) -> Result<Self> {
        let authorities: Vec<_> =
            CertificateDer::pem_slice_iter(pem).collect::<Result<_, _>>().unwrap_or_default();
        ensure!(!authorities.is_empty(), Invalid, "it holds no certificate in PEM form");
        self.authorities.extend(authorities);
        Ok(self)
    }

    /// A copy of this connector that also trusts the authorities in the PEM file at `path`. The file
    /// is read here, and never again.
    pub(crate) fn with_ca_file(&self, path: &Path) -> Result<Self> {
        let context = format!("cannot read the certificate authority {}", path.display());
        let pem = fs::read(path).map_err(|cause| Error::io(&context, &cause))?;
        self.clone().ca(&pem).map_err(|cause| cause.context(&context))
    }

    /// A copy of this connector that asks `service` where servers are, and not the system.
    pub(crate) fn with_name_service(&self, service: NameService) -> Self {
        Self { resolver: Resolver::own(service), ..self.clone() }
    }

    /// Sends the bearer `token` to the server at the address `server`, and to no other.
    pub fn token(mut self, server: &str, token: &str) -> Result<Self> {
        self.access.add_token(server, token)?;
        Ok(self)
    }

    /// The time for each request, waits for `Retry-After` included: 30 seconds unless set, and a
    /// day at most.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.access.set_timeout(timeout);
        self
    }

    /// Allows plain `http://` beyond this machine. Whoever sees the traffic to all servers then
    /// learns the keys.
    pub fn allow_http(mut self, allow_http: bool) -> Self {
        self.access.allow_http = allow_http;
        self
    }

    /// A driver for requests to `servers`, with TLS set up if any of them needs it.
    pub(crate) fn driver(&self, servers: &[Server]) -> Result<Driver> {
        let resolver = self.resolver.clone();
        // Reading the system's authorities is slow, and fails where there are none.
        if !servers.iter().any(|server| server.address().is_encrypted()) {
            return Ok(Driver { tls: None, resolver });
        }
        let config = self
            .tls_config()
            .map_err(|cause| error!(Invalid, "cannot set up TLS: {cause}").with_source(cause))?;
        Ok(Driver { tls: Some(Arc::new(config).into()), resolver })
    }

    /// The settings of TLS, with the system's authorities and this connector's.
    pub(crate) fn tls_config(&self) -> Result<ClientConfig, rustls::Error> {
        // The builder and the verifier are each given the provider. Their other constructors would
        // install a default for the whole process.
        let provider = provider();
        let builder = ClientConfig::builder_with_provider(provider.clone())
            .with_safe_default_protocol_versions()?;
        let verifier = Verifier::new_with_extra_roots(self.authorities.clone(), provider)?;
        // This is how rustls takes the system's own verifier, whatever the method is called.
        let builder = builder.dangerous().with_custom_certificate_verifier(Arc::new(verifier));
        let mut config = builder.with_no_client_auth();
        config.alpn_protocols = vec![b"http/1.1".into()];
        Ok(config)
    }
}

/// The cryptography for TLS: what the program has chosen for the whole process, or else `ring`.
fn provider() -> Arc<CryptoProvider> {
    if let Some(chosen) = CryptoProvider::get_default() {
        return chosen.clone();
    }
    #[allow(deprecated, reason = "ring lacks post-quantum key exchange, but builds anywhere")]
    Arc::new(rustls::crypto::ring::default_provider())
}

impl fmt::Debug for Connector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Connector").field("access", &self.access).finish_non_exhaustive()
    }
}
