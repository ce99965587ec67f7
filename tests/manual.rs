//! Makes a doc test of every Rust block in the manual, and in the documentation of the macros.

#[cfg(all(doctest, feature = "full"))]
mod manual {
    macro_rules! pages {
        ($folder:literal: $($module:ident)*) => {
            pages!($($module = concat!($folder, "/", stringify!($module), ".md")),*);
        };
        ($($module:ident = $path:expr),*) => {$(
            #[doc = include_str!($path)]
            mod $module {}
        )*};
    }

    pages!(readme = "../README.md");
    pages!(hot_loops = "../docs/hot-loops.md", quiet_core = "../docs/quiet-core.md");
    pages!("../docs": backends binders bridges clocks exporters filters fleet formats gate guide);
    pages!("../docs": histograms internals libraries meters migrating operating otlp overhead);
    pages!("../docs": performance prometheus server services snapshots stalls tags testing timers);

    mod macros {
        pages!("../macros/docs": meters tag_value tags timed counted);
    }
}
