//! The meters that are functions. A [`pool`] of threads calls them at each collection, and each leaves an
//! observation in its meter. The collection then turns those into rows.

mod pool;
mod rows;

pub(super) use pool::is_called_for;
pub(super) use rows::Functions;
