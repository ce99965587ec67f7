//! Maps a request's path to an endpoint.

/// An endpoint that a [`Handler`](super::Handler) or a [`Server`](super::Server) can
/// [expose](super::Handler::expose).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Route {
    /// `/metrics`, for scrapers.
    Metrics,
    /// `/snapshot`, which the `shardmeter` command-line program reads.
    Snapshot,
    /// The live page, and the data that it asks for.
    LivePage,
    /// `/actuator/health` and all below it.
    Health,
    /// `/actuator/info`.
    Info,
    /// `/actuator/metrics` and all below it.
    ActuatorMetrics,
}

impl Route {
    pub(super) const ALL: [Self; 6] = [
        Self::Metrics,
        Self::Snapshot,
        Self::LivePage,
        Self::Health,
        Self::Info,
        Self::ActuatorMetrics,
    ];
}

/// What a request's path is relative to.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Mount {
    /// The handler's own root.
    Root,
    /// An unknown prefix. Some routers strip the path at which a service is mounted, and some do
    /// not.
    #[cfg_attr(not(feature = "tower"), expect(dead_code, reason = "only a service is mounted"))]
    Anywhere,
}

/// The endpoint that a path asks for. The name of a check or a meter is still percent-encoded, and
/// an empty name asks for all of them.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Target<'a> {
    Metrics,
    /// The live page or the metrics, depending on the client.
    Front,
    Snapshot,
    Links,
    Health(&'a str),
    Info,
    Meter(&'a str),
    Unknown,
}

impl<'a> Target<'a> {
    pub(super) fn of(path: &'a str, mount: Mount) -> Self {
        match (mount, path) {
            (Mount::Root, "/" | "") => Self::Front,
            (Mount::Root, "/metrics" | "/metrics/") => Self::Metrics,
            (Mount::Root, "/metrics/snapshot") => Self::Snapshot,
            (Mount::Root, _) => Self::below_mount(path).unwrap_or(Self::Unknown),
            (Mount::Anywhere, _) => {
                let mut endings = path.match_indices('/').map(|(start, _)| &path[start..]);
                endings.find_map(Self::below_mount).unwrap_or(Self::Front)
            }
        }
    }

    fn below_mount(path: &'a str) -> Option<Self> {
        match path {
            "/snapshot" => Some(Self::Snapshot),
            "/actuator" | "/actuator/" => Some(Self::Links),
            _ => {
                let rest = path.strip_prefix("/actuator/")?;
                match rest.split_once('/').unwrap_or((rest, "")) {
                    ("health", name) => Some(Self::Health(name)),
                    ("metrics", name) => Some(Self::Meter(name)),
                    ("info", "") => Some(Self::Info),
                    _ => None,
                }
            }
        }
    }
}
