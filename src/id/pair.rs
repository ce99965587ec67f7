//! A tag as callers write it.

/// A tag's key and value: a pair, or a reference to one. So `[("k", "v")]`, `&[("k", "v")]` and a
/// map are all lists of tags.
///
/// It is sealed, and the members of its supertrait are no part of the API.
#[diagnostic::on_unimplemented(message = "a tag is a pair of strings, not `{Self}`")]
pub trait TagPair<Text>: IntoPair<Text> {}

impl<Text, K: Into<Text>, V: Into<Text>> TagPair<Text> for (K, V) {}
impl<Text, K: Into<Text> + Clone, V: Into<Text> + Clone> TagPair<Text> for &(K, V) {}

#[doc(hidden)]
pub trait IntoPair<Text> {
    fn into_pair(self) -> (Text, Text);
}

impl<Text, K: Into<Text>, V: Into<Text>> IntoPair<Text> for (K, V) {
    #[inline]
    fn into_pair(self) -> (Text, Text) {
        (self.0.into(), self.1.into())
    }
}

impl<Text, K: Into<Text> + Clone, V: Into<Text> + Clone> IntoPair<Text> for &(K, V) {
    #[inline]
    fn into_pair(self) -> (Text, Text) {
        self.clone().into_pair()
    }
}
