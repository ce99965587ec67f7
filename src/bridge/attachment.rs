//! The link to another library's registry.

use crate::{
    Error, Registry,
    meter::{FunctionMeter, Observation},
};

/// Another library's metrics, which each collection reads. Dropping this leaves them attached.
///
/// It needs the feature `prometheus` or `prometheus-client`.
#[derive(Clone, Debug)]
pub struct Attachment(FunctionMeter);

impl Attachment {
    pub(super) fn new(
        registry: &Registry,
        library: &str,
        read: impl FnMut() -> Observation + Send + 'static,
    ) -> Result<Self, Error> {
        registry.add_source(library, Box::new(read)).map(Self)
    }

    /// Stops reading them. The next collection removes their series.
    pub fn detach(self) {
        self.0.end();
    }
}
