//! Chooses the proxy for an endpoint, from the same environment variables that curl reads.

use std::net::IpAddr;

use ureq::{Proxy, ProxyProtocol, http::Uri};

/// Returns `None` for a direct connection. A proxy that cannot be used is logged and ignored.
pub(super) fn choose(endpoint: &Uri, variable: impl Fn(&str) -> Option<String>) -> Option<Proxy> {
    let read = |name: &str| {
        // Under CGI, a request's `Proxy` header arrives as `HTTP_PROXY`.
        let is_forged = name == "http_proxy" && variable("REQUEST_METHOD").is_some();
        let spellings = [Some(name.to_owned()), (!is_forged).then(|| name.to_uppercase())];
        spellings.into_iter().flatten().find_map(|name| {
            variable(&name).filter(|value| !value.trim().is_empty()).map(|value| (name, value))
        })
    };
    let host = endpoint.host()?.trim_matches(['[', ']']).trim_end_matches('.').to_lowercase();
    let exempt = read("no_proxy").unwrap_or_default().1.to_lowercase();
    let mut exempt = exempt.split(|c: char| c == ',' || c.is_whitespace());
    if is_loopback(&host) || exempt.any(|pattern| covers(pattern, &host)) {
        return None;
    }
    let (name, url) =
        read(&format!("{}_proxy", endpoint.scheme_str()?)).or_else(|| read("all_proxy"))?;
    let speaks_http =
        |proxy: &Proxy| matches!(proxy.protocol(), ProxyProtocol::Http | ProxyProtocol::Https);
    let proxy = Proxy::new(&with_port(url.trim())).ok().filter(speaks_http);
    if proxy.is_none() {
        log::warn!(target: "shardmeter", "{name} is not the URL of an HTTP proxy, and goes unused");
    }
    proxy
}

/// Adds port 1080 to a proxy URL that has no port and is not `https`. Curl uses that default, and
/// not the scheme's usual port.
fn with_port(url: &str) -> String {
    let lacks_port = |uri: &Uri| uri.port().is_none() && uri.scheme_str() != Some("https");
    match url.parse().ok().filter(lacks_port).as_ref().and_then(Uri::authority) {
        Some(authority) => {
            let scheme = url.split_once("://").map_or("http", |parts| parts.0);
            format!("{scheme}://{authority}:1080")
        }
        None => url.to_owned(),
    }
}

fn is_loopback(host: &str) -> bool {
    host == "localhost" || host.parse().is_ok_and(|ip: IpAddr| ip.is_loopback())
}

fn covers(pattern: &str, host: &str) -> bool {
    match host.parse() {
        _ if pattern == "*" => true,
        Ok(address) => is_in_network(address, pattern) == Some(true),
        Err(_) => {
            let domain = pattern.trim_start_matches('*').trim_matches('.');
            host.strip_suffix(domain).is_some_and(|rest| rest.is_empty() || rest.ends_with('.'))
        }
    }
}

/// Whether `address` is in `network`, which is an IP address with an optional prefix length.
/// Returns `None` if `network` is malformed or is of the other IP version.
fn is_in_network(address: IpAddr, network: &str) -> Option<bool> {
    let (first, length) = network.split_once('/').map_or((network, None), |(a, b)| (a, Some(b)));
    let (differences, width) = match (address, first.trim_matches(['[', ']']).parse().ok()?) {
        (IpAddr::V4(ours), IpAddr::V4(first)) => (u128::from(ours.to_bits() ^ first.to_bits()), 32),
        (IpAddr::V6(ours), IpAddr::V6(first)) => (ours.to_bits() ^ first.to_bits(), 128),
        _ => return None,
    };
    let free_bits = u32::checked_sub(width, length.map_or(Ok(width), str::parse).ok()?)?;
    Some(differences.checked_shr(free_bits).unwrap_or(0) == 0)
}

#[cfg(test)]
mod tests {
    fn chosen(endpoint: &str, variables: &[(&str, &str)]) -> Option<String> {
        let variable = |name: &str| Some(variables.iter().find(|one| one.0 == name)?.1.to_owned());
        super::choose(&endpoint.parse().unwrap(), variable).map(|proxy| proxy.host().to_owned())
    }

    #[test]
    fn the_scheme_picks_the_variable() {
        for (variables, for_http, for_https) in [
            (&[("HTTPS_PROXY", "http://s:1")][..], None, Some("s")),
            (&[("http_proxy", "p:1"), ("ALL_PROXY", "a")], Some("p"), Some("a")),
            (&[("https_proxy", "lower"), ("HTTPS_PROXY", "upper")], None, Some("lower")),
            (&[("http_proxy", ""), ("HTTP_PROXY", "upper")], Some("upper"), None),
            (&[("HTTP_PROXY", "forged"), ("REQUEST_METHOD", "GET")], None, None),
            (&[("all_proxy", "socks5://s"), ("https_proxy", "not a URL")], None, None),
        ] {
            let [http, https] =
                ["http://x.test", "https://x.test"].map(|url| chosen(url, variables));
            assert_eq!((http.as_deref(), https.as_deref()), (for_http, for_https), "{variables:?}");
        }
    }

    #[test]
    fn a_plain_proxy_is_on_port_1080_unless_it_says() {
        for (url, port) in [("p", 1080), ("http://u:w@p/", 1080), ("p:80", 80), ("https://p", 443)]
        {
            let variable = |name: &str| (name == "all_proxy").then(|| url.to_owned());
            let proxy = super::choose(&"http://x.test".parse().unwrap(), variable).unwrap();
            assert_eq!((proxy.host(), proxy.port()), ("p", port), "{url}");
        }
    }

    #[test]
    fn no_proxy_takes_spaces_subdomains_and_networks() {
        for (host, no_proxy, is_direct) in [
            ("otel.corp.test", "", false),
            ("otel.corp.test", "*", true),
            ("otel.corp.test", "a.test, Corp.Test", true),
            ("otel.corp.test.", "a.test .corp.test", true),
            ("corp.test", ".corp.test,", true),
            ("otel.corp.test", "*.corp.test", true),
            ("notcorp.test", "corp.test", false),
            ("192.0.2.200", "192.0.2.128/25", true),
            ("192.0.2.100", "192.0.2.128/25, 2.100, ::/0, 192.0.2.100/33", false),
            ("192.0.2.1", "0.0.0.0/0", true),
            ("192.0.2.1", "192.0.2.1", true),
            ("[2001:db8::1]", "2001:db8::/32", true),
            ("[2001:db8::1]", "::/0", true),
            ("[2001:db8::1]", "2001:db8::2", false),
            ("localhost", "", true),
            ("[::1]", "", true),
        ] {
            let variables = [("all_proxy", "p"), ("NO_PROXY", no_proxy)];
            let proxy = chosen(&format!("http://{host}:4318"), &variables);
            assert_eq!(proxy.is_none(), is_direct, "{host} with {no_proxy:?}");
        }
    }
}
