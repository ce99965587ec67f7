//! Derives the value of the tag `outcome` from an HTTP or gRPC status.

use http::{HeaderMap, Response, header::CONTENT_TYPE};

pub(super) const CANCELLED: &str = "CANCELLED";
pub(super) const ERROR: &str = "ERROR";
pub(super) const PANIC: &str = "PANIC";
const SERVER_ERROR: &str = "SERVER_ERROR";
pub(super) const SUCCESS: &str = "SUCCESS";
const CLIENT_ERROR: &str = "CLIENT_ERROR";

pub(super) fn of_head<B>(response: &Response<B>) -> &'static str {
    of_grpc(response.headers()).unwrap_or(match response.status().as_u16() / 100 {
        1 => "INFORMATIONAL",
        2 => SUCCESS,
        3 => "REDIRECTION",
        4 => CLIENT_ERROR,
        5 => SERVER_ERROR,
        _ => "UNKNOWN",
    })
}

/// Returns the outcome for the `grpc-status` field, if there is one. The codes that count as server
/// errors follow OpenTelemetry's conventions.
pub(super) fn of_grpc(fields: &HeaderMap) -> Option<&'static str> {
    let code = fields.get("grpc-status")?.to_str().ok().and_then(|code| code.parse::<u8>().ok());
    Some(match code {
        Some(0) => SUCCESS,
        Some(1) => CANCELLED,
        Some(3 | 5..=11 | 16) => CLIENT_ERROR,
        _ => SERVER_ERROR,
    })
}

/// Whether the response is a gRPC response whose status must still arrive in its trailers. gRPC-Web
/// is excluded, because it sends its trailers inside the body.
pub(super) fn awaits_grpc_status<B>(response: &Response<B>) -> bool {
    let content_type = response.headers().get(CONTENT_TYPE).map_or(&[][..], |it| it.as_bytes());
    let subtype = content_type.strip_prefix(b"application/grpc");
    subtype.is_some_and(|rest| matches!(rest.first(), None | Some(b'+' | b';')))
        && response.status().is_success()
        && of_grpc(response.headers()).is_none()
}
