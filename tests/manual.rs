//! Makes every Rust block of the manual a doc test.

#[cfg(all(doctest, feature = "full"))]
mod manual {
    macro_rules! pages {
        ($($page:ident)*) => {$(
            #[doc = include_str!(concat!("../docs/", stringify!($page), ".md"))]
            mod $page {}
        )*};
    }

    pages!(backends binders bridges clocks exporters filters fleet formats gate guide hiccups internals libraries meters migrating operating otlp overhead performance prometheus server services snapshots testing timers);

    #[doc = include_str!("../docs/quiet-core.md")]
    mod quiet_core {}

    #[doc = include_str!("../README.md")]
    mod readme {}
}
