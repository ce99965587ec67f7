//! What a thread keeps of a timer or a summary: its histogram, slowest samples, exemplars and sampling.

#![allow(unsafe_code)]

mod bins;
mod exemplars;
mod fast_range;
mod origin;
mod sampler;
mod seqlock;
mod sharded;
mod slowest;
mod thread_histogram;

pub(crate) use exemplars::{Exemplars, MAX_TRACE_ID_LEN};
pub(crate) use fast_range::FastSample;
pub(crate) use origin::{SampleContext, SampleOrigin};
pub(crate) use sharded::{LocalHistogram, ShardedHistogram, ThreadHistograms};
pub(crate) use thread_histogram::Run;
