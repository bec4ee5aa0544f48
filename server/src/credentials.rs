//! The secrets that are read from files: bearer tokens, and the TLS key.

use std::{fs, path::Path, sync::Arc};

use axum::http::{HeaderMap, header};
use rustls::{
    ServerConfig,
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
};
use tokio_rustls::TlsAcceptor;

use crate::{Error, Settings, Tls, problem::Problem};

pub struct Credentials {
    /// Hashed, so that all have one length: hashes compare in constant time.
    tokens: Option<Vec<blake3::Hash>>,
    pub tls: Option<TlsAcceptor>,
}

impl Credentials {
    pub fn read(settings: &Settings) -> Result<Self, Error> {
        Ok(Self {
            tokens: settings.tokens.as_deref().map(read_tokens).transpose()?,
            tls: settings.tls.as_ref().map(read_tls).transpose()?,
        })
    }

    /// Lets a request in if it bears one of the tokens, or if none is needed.
    pub fn authorize(&self, headers: &HeaderMap) -> Result<(), Problem> {
        let Some(tokens) = &self.tokens else { return Ok(()) };
        let Some(offered) = bearer(headers).map(|token| blake3::hash(token.as_bytes())) else {
            let detail = "this server needs a token: send `Authorization: Bearer TOKEN`";
            return Err(Problem::Unauthorized(detail.into()));
        };
        // No early exit, which would tell which token matched.
        if tokens.iter().fold(false, |found, token| found | (*token == offered)) {
            return Ok(());
        }
        Err(Problem::Unauthorized("this server does not accept that token".into()))
    }
}

fn bearer(headers: &HeaderMap) -> Option<&str> {
    let (scheme, token) = headers.get(header::AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then(|| token.trim())
}

fn read_tokens(path: &Path) -> Result<Vec<blake3::Hash>, Error> {
    let unusable = |cause: String| Error::file("a list of tokens", path, cause);
    let text = fs::read_to_string(path).map_err(|cause| unusable(cause.to_string()))?;
    let mut tokens = Vec::new();
    for (line, number) in text.trim_start_matches('\u{feff}').lines().map(str::trim).zip(1..) {
        if line.is_empty() || line.starts_with('#') {
            continue;
        }
        if !line.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err(unusable(format!("line {number} must be printable ASCII with no space")));
        }
        tokens.push(blake3::hash(line.as_bytes()));
    }
    if tokens.is_empty() {
        return Err(unusable("it holds none; write one a line".into()));
    }
    Ok(tokens)
}

fn read_tls(Tls { certificate, key }: &Tls) -> Result<TlsAcceptor, Error> {
    let chain: Vec<_> = CertificateDer::pem_file_iter(certificate)
        .and_then(Iterator::collect)
        .map_err(|cause| Error::file("a certificate", certificate, cause))?;
    if chain.is_empty() {
        return Err(Error::file("a certificate", certificate, "it holds none in PEM form"));
    }
    let secret = PrivateKeyDer::from_pem_file(key)
        .map_err(|cause| Error::file("a private key in PEM form", key, cause))?;
    #[expect(deprecated, reason = "it lacks only post-quantum key exchange, and needs no CMake")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let mut config = ServerConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, secret))
        .map_err(|cause| {
            Error::file(&format!("the key of {}", certificate.display()), key, cause)
        })?;
    config.alpn_protocols = vec![b"http/1.1".to_vec()];
    Ok(Arc::new(config).into())
}
