//! Bucket arithmetic, merged histograms and their recent windows.

mod binning;
mod coarse;
mod counts;
mod grid;
mod hdr;
mod histogram;
mod imported;
mod layout;
mod measure;
mod outlier;
mod outliers;
mod pass_time;
mod placement;
mod reading;
mod settings;
mod signed;
mod values;
mod window;

pub(crate) use binning::Binning;
pub(crate) use counts::{Counts, MERGED_BYTES};
pub(crate) use grid::Grid;
pub(crate) use histogram::{Histogram, Shape, Totals, nearest_rank};
pub(crate) use imported::ImportedSamples;
pub(crate) use layout::{Layout, Layouts};
pub use measure::Measure;
pub(crate) use measure::{Arithmetic, greater, lesser};
pub use outlier::Outlier;
pub(crate) use outliers::{Outliers, SlowestWindow};
pub(crate) use pass_time::{PassTime, start_of_step};
#[cfg(any(feature = "protobuf", feature = "otlp"))]
pub(crate) use placement::{FINEST_SCALE, exponential_index};
pub use reading::Distribution;
pub use settings::DistributionSettings;
#[cfg(feature = "otlp")]
pub(crate) use settings::round_bounds;
pub(crate) use settings::{InvalidSetting, MAX_SLOWEST, STEPS, WINDOW};
pub(crate) use signed::join_sides;
pub(crate) use window::Window;
