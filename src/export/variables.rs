//! Reads environment variables, with errors that name the variable at fault.

use std::{collections::HashMap, ffi::OsString};

use crate::error::Error;

pub(super) struct Variables(HashMap<OsString, OsString>);

/// A parsed value, or the reason why its text is invalid.
pub(super) type Parsed<T> = Result<T, String>;

impl Variables {
    pub(super) fn new(
        all: impl IntoIterator<Item = (impl Into<OsString>, impl Into<OsString>)>,
    ) -> Self {
        Self(all.into_iter().map(|(name, value)| (name.into(), value.into())).collect())
    }

    /// Trims and parses a variable. An empty variable counts as unset, and gives `None`.
    pub(super) fn read<T>(
        &self,
        name: &str,
        parse: impl Fn(&str) -> Parsed<T>,
    ) -> Result<Option<T>, Error> {
        let parsed =
            match self.0.get(&OsString::from(name)).map(|value| value.to_str().map(str::trim)) {
                None | Some(Some("")) => return Ok(None),
                Some(Some(text)) => parse(text),
                Some(None) => Err("it is not UTF-8".to_owned()),
            };
        parsed.map(Some).map_err(|why| Error::setting(name, why))
    }
}
