//! Each misuse must give the message in the `.stderr` file beside it.

#[test]
fn misuse_is_a_readable_compile_error() {
    trybuild::TestCases::new().compile_fail("tests/misuse/*.rs");
}
