//! Each misuse must give the message in the `.stderr` file beside it.

#[test]
fn misuse_is_a_readable_compile_error() {
    trybuild::TestCases::new().compile_fail("cases/*.rs");
}

#[test]
#[ignore = "the compiler words these, and each of its releases does so differently"]
fn a_wrong_type_is_pointed_at() {
    trybuild::TestCases::new().compile_fail("cases/types/*.rs");
}
