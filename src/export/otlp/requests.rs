//! Splits a snapshot into OTLP requests of bounded size.
//!
//! All the points of a series go in one request, so that a series is never partly delivered.

use std::mem;

use prost::Message;

use super::{
    messages::{ExportRequest, Metric, Resource, ResourceMetrics, Scope, ScopeMetrics},
    points::{Conversion, Stream},
};
use crate::snapshot::{Iter, Series};

/// The most bytes that a protobuf field's tag and length prefix add to its contents.
const FRAME_BYTES: usize = 6;

/// Yields each request, with the series that it contains. Only one request is in memory at a time.
pub(super) struct Requests<'a> {
    conversion: &'a Conversion<'a>,
    resource: &'a Resource,
    max_bytes: usize,
    names: Box<dyn Iterator<Item = (&'a str, Iter<'a>)> + 'a>,
    /// The streams and the remaining series of a meter name that did not fit in the previous
    /// request.
    unfinished: Option<(Vec<Stream<'a>>, Iter<'a>)>,
}

/// A request that is being filled.
struct Draft<'a> {
    metrics: Vec<Metric>,
    series: Vec<Series<'a>>,
    bytes: usize,
}

impl<'a> Requests<'a> {
    pub(super) fn new(
        conversion: &'a Conversion<'a>,
        resource: &'a Resource,
        max_bytes: usize,
    ) -> Self {
        let names = Box::new(conversion.snapshot.by_name());
        Self { conversion, resource, max_bytes, names, unfinished: None }
    }

    fn request(&self, metrics: Vec<Metric>) -> ExportRequest {
        let scope = Scope { name: "shardmeter".into(), version: env!("CARGO_PKG_VERSION").into() };
        let (resource, scope_metrics) = (self.resource.clone(), ScopeMetrics { scope, metrics });
        ExportRequest { resource_metrics: ResourceMetrics { resource, scope_metrics } }
    }

    /// Moves as many series as fit from `rest` into `draft`. The series all have the same name.
    fn fill(&self, draft: &mut Draft<'a>, streams: &[Stream<'a>], rest: &mut Iter<'a>) {
        let heading = |&stream| self.conversion.metric(stream, Vec::new()).encoded_len();
        let mut headings: usize = streams.iter().map(|one| heading(one) + 2 * FRAME_BYTES).sum();
        let mut taken: Vec<Vec<Vec<u8>>> = vec![Vec::new(); streams.len()];
        while let Some(series) = rest.clone().next() {
            let points: Vec<_> =
                streams.iter().map(|&stream| self.conversion.points(stream, series)).collect();
            if points.iter().all(Vec::is_empty) {
                rest.next();
                continue;
            }
            // Count the metrics' names, descriptions and units only once a series has points, so
            // that a name whose series are all idle takes no room.
            draft.bytes += mem::take(&mut headings);
            draft.bytes +=
                points.iter().flatten().map(|point| point.len() + FRAME_BYTES).sum::<usize>();
            if draft.bytes > self.max_bytes && !draft.series.is_empty() {
                break;
            }
            taken.iter_mut().zip(points).for_each(|(taken, points)| taken.extend(points));
            draft.series.extend(rest.next());
        }
        let filled = streams.iter().zip(taken).filter(|(_, points)| !points.is_empty());
        draft
            .metrics
            .extend(filled.map(|(&stream, points)| self.conversion.metric(stream, points)));
    }
}

impl<'a> Iterator for Requests<'a> {
    type Item = (ExportRequest, Vec<Series<'a>>);

    fn next(&mut self) -> Option<Self::Item> {
        let bytes = self.request(Vec::new()).encoded_len() + 2 * FRAME_BYTES;
        let mut draft = Draft { metrics: Vec::new(), series: Vec::new(), bytes };
        while let Some((streams, mut rest)) = self.unfinished.take().or_else(|| {
            let (name, series) = self.names.next()?;
            Some((self.conversion.streams(name, series.clone()), series))
        }) {
            self.fill(&mut draft, &streams, &mut rest);
            if rest.len() > 0 {
                self.unfinished = Some((streams, rest));
                break;
            }
        }
        (!draft.series.is_empty()).then(|| (self.request(draft.metrics), draft.series))
    }
}
