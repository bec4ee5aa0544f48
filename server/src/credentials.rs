//! The secrets that are read from files: bearer tokens, and the TLS key.

use std::{
    fs, io,
    path::Path,
    sync::{Arc, Mutex},
    time::{Duration, SystemTime},
};

use axum::http::{HeaderMap, header};
use pirx::internal::decode_text;
use rustls::{
    ServerConfig,
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
};
use tokio_rustls::TlsAcceptor;
use x509_cert::{Certificate, der::Decode};

use crate::{
    Error, Settings, Tls, lock,
    problem::Problem,
    tokens::{Account, Tokens},
};

/// A certificate that has less time left is warned of.
const NOTICE: Duration = Duration::from_secs(24 * 60 * 60);

#[derive(Default)]
pub struct Credentials {
    /// `None` if no token is needed.
    tokens: Mutex<Option<Tokens>>,
    tls: Mutex<Option<Identity>>,
}

struct Identity {
    acceptor: TlsAcceptor,
    /// Since 1970: when the first certificate of the chain to expire does so.
    expires: Option<Duration>,
}

impl Credentials {
    /// Reads the tokens and the TLS files that `settings` names, each whatever becomes of the
    /// others, and returns what is wrong with them.
    ///
    /// The tokens are then those in their file, however few, so no fault keeps a revoked one valid. Only a
    /// file that is there and cannot be read leaves them as they were.
    pub fn renew(&self, settings: &Settings) -> Vec<Error> {
        let mut faults = Vec::new();
        if let Some(path) = &settings.tokens {
            let fault = self.renew_tokens(path);
            faults.extend(fault.map(|cause| Error::file("a list of tokens", path, cause)));
        }
        match settings.tls.as_ref().map(read_tls).transpose() {
            Ok(identity) => *lock(&self.tls) = identity,
            Err(fault) => faults.push(fault),
        }
        faults
    }

    /// Reads the tokens at `path`, and returns what is wrong with them.
    fn renew_tokens(&self, path: &Path) -> Option<String> {
        let (tokens, fault) = match fs::read(path) {
            Ok(bytes) => Tokens::parse(&decode_text(&bytes)),
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => {
                (Tokens::default(), Some(cause.to_string()))
            }
            Err(cause) => return Some(cause.to_string()),
        };
        *lock(&self.tokens) = Some(tokens);
        fault
    }

    /// The number of tokens that are so short that they may be guessed.
    pub fn weak_tokens(&self) -> usize {
        lock(&self.tokens).as_ref().map_or(0, Tokens::weak)
    }

    pub fn tls(&self) -> Option<TlsAcceptor> {
        lock(&self.tls).as_ref().map(|identity| identity.acceptor.clone())
    }

    pub fn expires(&self) -> Option<Duration> {
        lock(&self.tls).as_ref()?.expires
    }

    /// Checks the bearer token in `headers`. Returns its account, or `None` if this server needs no token.
    pub fn authorize(&self, headers: &HeaderMap) -> Result<Option<Account>, Problem> {
        let Some(tokens) = &*lock(&self.tokens) else { return Ok(None) };
        let Some(offered) = bearer(headers) else {
            let detail = "this server needs a token: send `Authorization: Bearer TOKEN`";
            return Err(Problem::Unauthorized(detail.into()));
        };
        match tokens.find(offered) {
            Some(account) => Ok(Some(account)),
            None => Err(Problem::Unauthorized("this server does not accept that token".into())),
        }
    }
}

fn bearer(headers: &HeaderMap) -> Option<&str> {
    let (scheme, token) = headers.get(header::AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then(|| token.trim())
}

/// When the first certificate of `chain` expires. It logs a chain that clients will refuse, now or soon.
fn expiry(chain: &[CertificateDer], path: &Path) -> Option<Duration> {
    let parsed = chain.iter().filter_map(|der| Certificate::from_der(der).ok());
    let ends = parsed.map(|certificate| certificate.tbs_certificate().validity().not_after);
    let end = ends.min_by_key(|end| end.to_unix_duration())?;
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    match end.to_unix_duration().checked_sub(now) {
        None => tracing::error!(?path, "the certificate expired at {end}: clients will refuse it"),
        Some(left) if left < NOTICE => tracing::warn!(?path, "the certificate expires at {end}"),
        Some(_) => {}
    }
    Some(end.to_unix_duration())
}

fn read_tls(Tls { certificate, key }: &Tls) -> Result<Identity, Error> {
    let chain: Vec<_> = CertificateDer::pem_file_iter(certificate)
        .and_then(Iterator::collect)
        .map_err(|cause| Error::file("a certificate", certificate, cause))?;
    if chain.is_empty() {
        return Err(Error::file("a certificate", certificate, "it holds none in PEM form"));
    }
    let secret = PrivateKeyDer::from_pem_file(key)
        .map_err(|cause| Error::file("a private key in PEM form", key, cause))?;
    let expires = expiry(&chain, certificate);
    #[expect(deprecated, reason = "it lacks only post-quantum key exchange, and needs no CMake")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let mut config = ServerConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, secret))
        .map_err(|cause| {
            Error::file(&format!("the key of {}", certificate.display()), key, cause)
        })?;
    config.alpn_protocols = vec![b"http/1.1".to_vec()];
    Ok(Identity { acceptor: Arc::new(config).into(), expires })
}
