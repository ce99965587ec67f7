//! Parses TLS certificates and keys, and explains why a server's certificate was rejected.

use rustls::{
    crypto::aws_lc_rs,
    pki_types::{PrivateKeyDer, pem::PemObject},
    sign::CertifiedKey,
};
use ureq::tls::{Certificate, ClientCert, PemItem, PrivateKey, parse_pem};

fn without_byte_order_mark(pem: &[u8]) -> &[u8] {
    pem.strip_prefix("\u{feff}".as_bytes()).unwrap_or(pem)
}

/// Parses PEM certificates. The error omits the parser's message, which may quote a private key.
pub(in crate::export) fn certificates(pem: &[u8]) -> Result<Vec<Certificate<'static>>, String> {
    let mut found = Vec::new();
    for item in parse_pem(without_byte_order_mark(pem)) {
        if let PemItem::Certificate(certificate) = item.map_err(|_| "it is not valid PEM")? {
            found.push(certificate);
        }
    }
    if found.is_empty() { Err("it holds no PEM certificate".to_owned()) } else { Ok(found) }
}

pub(in crate::export) fn identity(chain: &[u8], key: &[u8]) -> Result<ClientCert, String> {
    let (chain, key) = (certificates(chain)?, without_byte_order_mark(key));
    let (Ok(checked), Ok(key)) = (PrivateKeyDer::from_pem_slice(key), PrivateKey::from_pem(key))
    else {
        return Err("it holds no PEM private key without a password".to_owned());
    };
    // Check now that the key matches the certificate. Otherwise `ureq` would panic on its first
    // connection.
    let ders = chain.iter().map(|certificate| certificate.der().to_vec().into()).collect();
    match CertifiedKey::from_der(ders, checked, &aws_lc_rs::default_provider()) {
        Ok(_) => Ok(ClientCert::new_with_certs(&chain, key)),
        Err(cause) => Err(format!("the key and the certificate cannot be used together: {cause}")),
    }
}

/// Advice to append to a TLS error, if the error is one that a certificate made with the defaults
/// of `openssl req -x509` would cause.
pub(super) fn advice(error: &str, host: &str) -> Option<String> {
    let host = host.trim_matches(['[', ']']);
    let kind = if host.parse::<std::net::IpAddr>().is_ok() { "IP" } else { "DNS" };
    ["CaUsedAsEndEntity", "not valid for name"].iter().any(|sign| error.contains(sign)).then(|| {
        format!(
            "; a server's certificate must name the server and not be a CA's, so make it with \
             `openssl req -x509 -addext basicConstraints=CA:FALSE -addext subjectAltName={kind}:{host}`"
        )
    })
}
