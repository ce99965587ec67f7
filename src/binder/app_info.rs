//! A binder that publishes the program's name, version and build details.

use crate::{
    Binder, Error, Registry,
    filter::{self, Filter},
    meter::Info,
};

/// Creates the [`AppInfo`](crate::binder::AppInfo) of the calling crate.
///
/// The name and the version come from Cargo. The other fields come from these environment
/// variables, if they are set at compile time:
///
/// - The commit comes from `GIT_COMMIT` or `VERGEN_GIT_SHA`.
/// - The build time comes from `BUILD_TIME` or `VERGEN_BUILD_TIMESTAMP`.
/// - The compiler's version comes from `RUSTC_VERSION` or `VERGEN_RUSTC_SEMVER`.
///
/// ```
/// use shardmeter::{Binder, Registry, app_info};
///
/// let app = app_info!();
/// let registry = Registry::builder().filter(app.common_tag()).build();
/// app.bind(&registry)?;
/// # Ok::<(), shardmeter::Error>(())
/// ```
#[macro_export]
macro_rules! app_info {
    () => {
        $crate::binder::AppInfo::new(
            ::core::env!("CARGO_PKG_NAME"),
            ::core::env!("CARGO_PKG_VERSION"),
        )
        .commit(::core::option_env!("GIT_COMMIT").or(::core::option_env!("VERGEN_GIT_SHA")))
        .build_time(
            ::core::option_env!("BUILD_TIME").or(::core::option_env!("VERGEN_BUILD_TIMESTAMP")),
        )
        .rustc_version(
            ::core::option_env!("RUSTC_VERSION").or(::core::option_env!("VERGEN_RUSTC_SEMVER")),
        )
    };
}

/// A binder for the info meter `app.info`, which has the tags `name`, `version`, `commit`,
/// `build_time` and `rustc_version`.
///
/// The last three tags are left out if they are unknown or empty. The
/// [`app_info!`](crate::app_info) macro fills in the tags for the calling crate.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub struct AppInfo<'a> {
    name: &'a str,
    version: &'a str,
    commit: Option<&'a str>,
    build_time: Option<&'a str>,
    rustc_version: Option<&'a str>,
}

impl<'a> AppInfo<'a> {
    /// Describes a program by its name and version, with no build details.
    pub fn new(name: &'a str, version: &'a str) -> Self {
        Self { name, version, commit: None, build_time: None, rustc_version: None }
    }

    /// Sets the commit that the program was built from, if known.
    pub fn commit(self, commit: Option<&'a str>) -> Self {
        Self { commit, ..self }
    }

    /// Sets the time when the program was built, if known.
    pub fn build_time(self, build_time: Option<&'a str>) -> Self {
        Self { build_time, ..self }
    }

    /// Sets the version of the compiler that built the program, if known.
    pub fn rustc_version(self, rustc_version: Option<&'a str>) -> Self {
        Self { rustc_version, ..self }
    }

    /// Returns a filter that adds the tag `application`, set to the program's name, to every meter.
    pub fn common_tag(&self) -> Box<dyn Filter> {
        filter::common_tags([("application", self.name)])
    }
}

impl Binder for AppInfo<'_> {
    fn bind(&self, registry: &Registry) -> Result<(), Error> {
        let optional = [
            ("commit", self.commit),
            ("build_time", self.build_time),
            ("rustc_version", self.rustc_version),
        ]
        .into_iter();
        let known =
            optional.filter_map(|(key, value)| Some((key, value.filter(|text| !text.is_empty())?)));
        let info = Info::builder("app.info").description("The program's name, version and build");
        info.tag("name", self.name)
            .tag("version", self.version)
            .tags(known)
            .register(registry)
            .map(drop)
    }
}
