//! Defines `TagPair`, which lets callers pass tags as tuples or as references to tuples.

/// A tag's key and value, as a tuple or a reference to a tuple. This lets `[("k", "v")]`,
/// `&[("k", "v")]` and a map all serve as lists of tags.
///
/// The trait is sealed, and the members of its supertrait are not part of the public API.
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
