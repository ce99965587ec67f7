//! What each thread keeps of a timer or a summary, and how the collector reads it.
//!
//! # Terms
//! - A *key* is a sample as an integer, such that keys have the order of their samples.
//! - A *bucket* is one of the equal parts of an octave, of which there are 128 by default. A *bound* is a
//!   value at which the user wants an exact count; the public API and Prometheus call those buckets. A
//!   *bin* is a bucket, or a piece of one that a bound has split. Threads count in bins.
//! - A *run* is several samples that share a bin.
//! - A *pass* is one reading of all the series of a registry. The *collector* is whichever thread makes it.
//!
//! # From a sample to a scrape
//! 1. A handle finds its thread's [`ThreadHistogram`], which is a cell of the thread's shard
//!    ([`writer`]). No other thread writes counts to it.
//! 2. One comparison shows whether the sample is like earlier ones ([`fast_range`]). If it is, the
//!    thread adds one to a 16-bit count ([`bins`]), and adds to the total. Any other sample takes the
//!    slow path, which sets the extremes, makes room and carries ([`thread_histogram`]).
//! 3. A collection adds up the counts of all threads ([`reader`]), and makes an immutable `Histogram`
//!    of them. The calls go from `CollectList::collect` through `Timer::read` and `HistogramReader`.
//! 4. The histogram goes into a `Snapshot`, and exporters read only that.
//!
//! No count is lost, because each has one writer and nothing ever resets it. The counts of ended threads
//! are moved only while readers are locked out. A sample that finds no memory is reported.
//!
//! No count is torn, because the fast path changes a number by storing one atomic word, and every change
//! to several words of a number is made under a [`seqlock`].
//!
//! Beside its histogram, a thread may keep its [`slowest`] samples with their [`origin`], its
//! [`exemplars`], and a [`sampler`] that chooses which calls to time.

#![allow(unsafe_code)]

mod bins;
mod exemplars;
mod fast_range;
mod origin;
mod reader;
mod run;
mod sampler;
mod seqlock;
mod slowest;
mod thread_histogram;
mod writer;

pub(crate) use exemplars::{Exemplars, MAX_TRACE_ID_LEN};
pub(crate) use fast_range::FastSample;
pub(crate) use origin::{SampleContext, SampleOrigin};
pub(crate) use reader::ThreadHistograms;
pub(crate) use run::Run;
pub(crate) use sampler::Choice;
pub(crate) use thread_histogram::ThreadHistogram;
pub(crate) use writer::HistogramWriter;
