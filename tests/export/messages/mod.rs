//! The protobuf messages that we type in by hand, against the published ones.
//!
//! No literal of ours leaves a field out, and no two fields of a message have one value.

mod otlp;
mod prometheus;

/// Checks that ours reads as theirs, and passes both on.
#[track_caller]
fn same<A, B>(ours: A, theirs: B) -> (A, B)
where
    A: prost::Message,
    B: prost::Message + Default + PartialEq + std::fmt::Debug,
{
    assert_eq!(B::decode(&*ours.encode_to_vec()).unwrap(), theirs);
    (ours, theirs)
}
