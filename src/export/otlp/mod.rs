//! Sends snapshots to an OpenTelemetry (OTLP) receiver, as protobuf over HTTP.
//!
//! Start with `Otlp::from_env` or `Otlp::builder`. This module needs the feature `otlp`.
//!
//! ```no_run
//! use shardmeter::{Collector, Registry, export::otlp::Otlp};
//!
//! let registry = Registry::new();
//! let collector = Collector::builder(&registry).export(Otlp::from_env()?).start()?;
//! # Ok::<(), shardmeter::Error>(())
//! ```
//!
//! `docs/otlp.md` lists the variables, what each kind of meter becomes, and how failures are
//! retried.

mod builder;
mod delivery;
mod environment;
mod messages;
mod points;
mod requests;
mod starts;

use std::{collections::HashMap, fmt, time::Duration};

use prost::Message;
use ureq::http::StatusCode;

pub use builder::{Histograms, OtlpBuilder};

use self::{
    delivery::Delivery, messages::Resource, points::Conversion, requests::Requests, starts::Starts,
};
use super::{ExportError, Exporter, Temporality, client::Failure};
use crate::{error::Error, snapshot::Snapshot};

/// An exporter that pushes snapshots to an OTLP receiver, such as an OpenTelemetry collector.
pub struct Otlp {
    is_enabled: bool,
    delivery: Delivery,
    resource: Resource,
    histograms: Histograms,
    max_request_bytes: usize,
    temporality: Temporality,
    interval: Option<Duration>,
    starts: Starts,
}

impl Otlp {
    /// Creates an exporter from the standard `OTEL_*` environment variables.
    ///
    /// # Errors
    /// If a variable has an invalid or unsupported value. The error names the variable.
    pub fn from_env() -> Result<Self, Error> {
        OtlpBuilder::from_env()?.build()
    }

    /// Returns a builder for an exporter to a full URL, such as `http://localhost:4318/v1/metrics`.
    /// The builder reads no `OTEL_*` variable.
    pub fn builder(endpoint: impl Into<String>) -> OtlpBuilder {
        OtlpBuilder::new(endpoint.into())
    }
}

impl Exporter for Otlp {
    fn name(&self) -> &str {
        "otlp"
    }

    fn temporality(&self) -> Temporality {
        self.temporality
    }

    fn interval(&self) -> Option<Duration> {
        self.interval
    }

    fn export(&mut self, snapshot: &Snapshot) -> Result<(), ExportError> {
        if !self.is_enabled {
            return Ok(());
        }
        self.starts.follow_clock(snapshot);
        let starts = &self.starts;
        let conversion = Conversion { snapshot, histograms: self.histograms, starts };
        let (mut undelivered, mut first_cause) = (HashMap::new(), None);
        let (mut is_down, mut dropped) = (false, 0);
        for (request, series) in Requests::new(&conversion, &self.resource, self.max_request_bytes)
        {
            if !is_down {
                let failure = match self.delivery.send(&request) {
                    Ok(complaint) => {
                        first_cause = first_cause.or(complaint);
                        continue;
                    }
                    Err(failure) => failure,
                };
                first_cause.get_or_insert_with(|| failure.to_string());
                if let Failure::Refused(_, status) = failure {
                    dropped += series.len();
                    if status == StatusCode::PAYLOAD_TOO_LARGE && series.len() > 1 {
                        self.max_request_bytes =
                            self.max_request_bytes.min(request.encoded_len() / 2);
                    }
                }
                is_down = matches!(failure, Failure::Unavailable { .. });
                if !is_down {
                    continue;
                }
            }
            let each = series.into_iter();
            undelivered.extend(each.map(|one| (one.id().clone(), starts.of_totals(one, snapshot))));
        }
        if let Some(cause) = first_cause.as_mut().filter(|_| dropped > 0) {
            *cause += &format!("; the points of {dropped} series are dropped");
        }

        let rest =
            first_cause.map(|cause| (cause, snapshot.select(|id| undelivered.contains_key(id))));
        self.starts.note_export(undelivered);
        rest.map_or(Ok(()), |(cause, rest)| Err(ExportError::from(cause).with_undelivered(rest)))
    }
}

impl fmt::Debug for Otlp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Otlp")
            .field("is_enabled", &self.is_enabled)
            .field("endpoint", &self.delivery.client.shown_endpoint)
            .field("temporality", &self.temporality)
            .field("interval", &self.interval)
            .finish_non_exhaustive()
    }
}
