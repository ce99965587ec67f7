//! The handle that detaches another library's registry from a bridge.

use crate::{
    Error, Registry,
    meter::{FunctionMeter, Observation},
};

/// A handle to another library's registry, whose metrics every collection reads. Dropping the
/// handle leaves the metrics attached.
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

    /// Stops reading the other library's metrics. The next collection removes their series.
    pub fn detach(self) {
        self.0.end();
    }
}
