//! OTLP against Python's TLS server, with certificates from `openssl`.

use std::{path::Path, process::Command};

use shardmeter::export::{Exporter, otlp::OtlpBuilder};

use crate::{programs::*, support::*};

const FOR_A_SERVER: &str = "-addext basicConstraints=CA:FALSE -addext subjectAltName=IP:127.0.0.1";

/// The paths of a new certificate and its key.
fn certify(folder: &Path, name: &str, options: &str) -> [String; 2] {
    let paths = ["crt", "key"].map(|ending| format!("{}/{name}.{ending}", folder.display()));
    let request = format!("req -x509 -newkey rsa:2048 -nodes -subj /CN={name} {options}");
    let mut openssl = Command::new("openssl");
    run(
        openssl.args(request.split_whitespace()).args(["-out", &paths[0], "-keyout", &paths[1]]),
        b"",
    );
    paths
}

fn serve<'a>(files: impl IntoIterator<Item = &'a String>) -> Listening {
    let mut server = python();
    server.arg("readers/tls_receiver.py").args(files);
    Listening::start(server, "listening on port ")
}

/// The variables are named by what follows `OTEL_EXPORTER_OTLP_`.
fn export(server: &Listening, variables: &[(&str, &String)]) -> Result<(), String> {
    let url = format!("https://{}", server.address);
    let all = variables.iter().copied().chain([("ENDPOINT", &url)]);
    let all = all.map(|(name, value)| (format!("OTEL_EXPORTER_OTLP_{name}"), value));
    let otlp = OtlpBuilder::from_vars(all).and_then(|otlp| otlp.timeout(2 * SECOND).build());
    let mut otlp = otlp.map_err(|error| error.to_string())?;
    otlp.export(&every_kind().collect()).map_err(|error| error.to_string())
}

#[test]
#[ignore = "needs Python and openssl"]
fn a_server_needs_a_trusted_certificate_and_the_error_says_how_to_make_one() -> TestResult {
    let folder = tempfile::tempdir()?;
    for options in ["", "-addext basicConstraints=CA:FALSE"] {
        let plain = certify(folder.path(), "plain", options);
        let error = export(&serve(&plain), &[("CERTIFICATE", &plain[0])]).unwrap_err();
        assert_mentions(error, &[&format!("`openssl req -x509 {FOR_A_SERVER}`")]);
    }
    let advised = certify(folder.path(), "advised", FOR_A_SERVER);
    let server = serve(&advised);
    assert_mentions(export(&server, &[]).unwrap_err(), &["certificate"]);
    Ok(export(&server, &[("CERTIFICATE", &advised[0])])?)
}

#[test]
#[ignore = "needs Python and openssl"]
fn a_server_that_demands_a_client_certificate_gets_it() -> TestResult {
    let folder = tempfile::tempdir()?;
    let [its, ours, strangers] = [("server", FOR_A_SERVER), ("client", ""), ("stranger", "")]
        .map(|(name, options)| certify(folder.path(), name, options));
    let server = serve(its.iter().chain([&ours[0]]));
    let showing = |chain, key| {
        let client = [("CLIENT_CERTIFICATE", chain), ("METRICS_CLIENT_KEY", key)];
        export(&server, &[("CERTIFICATE", &its[0]), client[0], client[1]])
    };
    showing(&ours[0], &ours[1])?;
    let (unset, pasted) = (String::new(), std::fs::read_to_string(&ours[1])?);
    for (chain, key, cause) in [
        (&unset, &unset, "cannot reach"),
        (&strangers[0], &strangers[1], "cannot reach"),
        (&ours[0], &strangers[1], "METRICS_CLIENT_KEY: the key and the certificate cannot be used"),
        (&ours[0], &ours[0], "METRICS_CLIENT_KEY: it holds no PEM private key"),
        (&ours[0], &pasted, "METRICS_CLIENT_KEY: cannot read the file that it names"),
        (&ours[1], &ours[1], "CLIENT_CERTIFICATE: it holds no PEM certificate"),
        (&ours[0], &unset, "CLIENT_CERTIFICATE: OTEL_EXPORTER_OTLP_CLIENT_KEY is not set"),
        (&unset, &ours[1], "METRICS_CLIENT_KEY: OTEL_EXPORTER_OTLP_CLIENT_CERTIFICATE is not set"),
    ] {
        assert_mentions(showing(chain, key).unwrap_err(), &[cause]);
    }
    Ok(())
}
