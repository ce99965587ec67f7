//! Families as the fields of a struct of meters.

use super::{EnumFamily, Family, TagSet, Tagged, Tags};
use crate::{
    error::Error,
    meter::Handle,
    registry::declare::{
        Builder,
        structs::{Field, Keys, Place, Plain, field},
    },
};

field!([M: Handle, T: Tags] Tagged<M, T>, Plain, Builder<'static, M>:
    |draft, _, place| draft.register_tagged(&place.registry));
field!([M: Handle, T: TagSet] EnumFamily<M, T>, Plain, Builder<'static, M>:
    |draft, _, place| draft.register_enum(&place.registry));
field!([M: Handle, const N: usize] Family<M, N>, Keys<N>, Builder<'static, M>:
    |draft, Keys(keys), place| draft.register_family(&place.registry, keys));
