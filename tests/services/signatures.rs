//! What `#[timed]` and `#[counted]` conclude from the way that a function is written.

use std::{marker::PhantomData, pin::Pin, sync::LazyLock};

use futures_util::{FutureExt, future::BoxFuture};
use shardmeter::{MockClock, Registry, counted, testing::*, timed};

use crate::support::*;

type Done = Result<u8, ()>;

mod foreign {
    pub type BoxFuture<T, E> = super::Pin<Box<dyn Future<Output = Result<T, E>>>>;
}

trait Marker {}

impl<T> Marker for T {}

type Alias = BoxFuture<'static, Done>;

struct Shop(Registry);

#[timed(name = "timed", registry = self.0, outcome)]
#[counted(name = "counted", registry = self.0, outcome)]
#[allow(clippy::manual_async_fn)]
impl Shop {
    fn foreign(&self) -> foreign::BoxFuture<u8, ()> {
        Box::pin(async { Err(()) })
    }

    fn marked(&self) -> impl Future<Output = Done> + Marker {
        async { Err(()) }
    }

    fn aliased(&self) -> Alias {
        assert!(self.0.names().len() < 9);
        Box::pin(async { Err(()) })
    }

    fn generic<'a, T>(&self, inner: BoxFuture<'a, Result<T, ()>>) -> BoxFuture<'a, Result<T, ()>> {
        inner
    }

    async fn patterns<T>(
        &self,
        PhantomData: PhantomData<T>,
        #[expect(unused_variables)] first: String,
        #[cfg_attr(test, allow(unused_variables))] second: String,
        #[cfg(not(test))] absent: String,
    ) -> Done {
        Err(())
    }
}

#[test]
fn odd_signatures_compile_and_are_followed_to_their_end() {
    let shop = Shop(Registry::new());
    let calls: [(_, futures_util::future::LocalBoxFuture<'_, Done>); 5] = [
        ("foreign", shop.foreign()),
        ("marked", shop.marked().boxed_local()),
        ("aliased", shop.aliased()),
        ("generic", shop.generic(async { Err(()) }.boxed())),
        ("patterns", shop.patterns(PhantomData::<u8>, "a".into(), "b".into()).boxed_local()),
    ];
    for (method, call) in calls {
        assert_eq!(call.now_or_never(), Some(Err(())));
        let tags = [("method", method), ("outcome", "error")];
        assert_timer_count(&shop.0, "timed", &tags, 1);
        assert_counter(&shop.0, "counted", &tags, 1);
    }
}

#[test]
fn a_boxed_future_is_boxed_again_only_if_the_function_may_return_another() {
    const LARGE: usize = 4096;

    macro_rules! leave_if {
        ($condition:expr, $value:expr) => {
            if $condition {
                return $value;
            }
        };
    }

    #[counted(name = "calls", registry = registry, outcome)]
    fn one_exit(registry: &Registry, is_early: bool) -> BoxFuture<'static, Done> {
        let buffer = std::convert::identity::<[u8; LARGE]>([u8::from(!is_early); LARGE]);
        Box::pin(async move { Ok(buffer[0]) })
    }

    #[counted(name = "calls", registry = registry, outcome)]
    fn by_return(registry: &Registry, is_early: bool) -> BoxFuture<'static, Done> {
        if is_early {
            return Box::pin(async { Err(()) });
        }
        Box::pin(async { Ok(1) })
    }

    #[counted(name = "calls", registry = registry, outcome)]
    fn by_macro(registry: &Registry, is_early: bool) -> BoxFuture<'static, Done> {
        leave_if!(is_early, Box::pin(async { Err(()) }));
        Box::pin(async { Ok(1) })
    }

    let registry = Registry::new();
    assert!(size_of_val(&*one_exit(&registry, true)) > LARGE, "the buffer is in another box");
    for function in [by_return, by_macro] {
        assert_eq!(function(&registry, true).now_or_never(), Some(Err(())));
    }
    assert_counter(&registry, "calls", &[("outcome", "error")], 2);
}

#[test]
fn a_future_is_recognised_in_parentheses_and_in_a_macro() {
    macro_rules! passing_on {
        ($name:ident -> $returned:ty) => {
            #[counted(name = "calls", registry = registry, outcome)]
            #[allow(unused_parens)]
            fn $name(registry: &Registry) -> $returned {
                std::future::ready(Err(())).boxed()
            }
        };
    }
    passing_on!(plain -> BoxFuture<'static, Done>);
    passing_on!(in_parentheses -> Pin<Box<(dyn Future<Output = Done> + Send)>>);

    let registry = Registry::new();
    for function in [plain, in_parentheses] {
        assert_eq!(function(&registry).now_or_never(), Some(Err(())));
    }
    assert_counter(&registry, "calls", &[("outcome", "error")], 2);
}

#[test]
fn what_only_looks_like_a_returned_future_is_timed_until_it_returns() {
    struct Lookalikes(Registry, MockClock);

    #[timed(name = "calls", registry = self.0)]
    impl Lookalikes {
        fn iterator(&self) -> impl Iterator<Item = u8> {
            self.1.advance(SECOND);
            1..3
        }

        fn cloneable(&self) -> impl Future<Output = u8> + Clone {
            let ready = std::future::ready(2);
            self.1.advance(SECOND);
            ready
        }

        fn blocking(&self) -> Option<u8> {
            self.1.advance(SECOND);
            FutureExt::now_or_never(async { 2 })
        }
    }

    let (registry, clock) = mocked();
    let calls = Lookalikes(registry.clone(), clock);
    let results =
        [calls.iterator().last(), calls.cloneable().clone().now_or_never(), calls.blocking()];
    assert_eq!(results, [Some(2); 3]);
    for method in ["iterator", "cloneable", "blocking"] {
        assert_timer(&registry, "calls", &[("method", method)], 1, SECOND);
    }
}

static SHARED: LazyLock<Registry> = LazyLock::new(Registry::new);

#[test]
fn a_function_with_no_receiver_is_left_out_only_if_its_registry_needs_one() {
    struct Till(Registry);

    #[counted(name = "by.path", registry = Registry::clone(&self::SHARED))]
    #[counted(name = "by.receiver", registry = Registry::clone(&self.0))]
    impl Till {
        fn new() -> Self {
            Self(SHARED.clone())
        }

        fn open(&self) {}
    }

    Till::new().open();
    let counted: Vec<_> = SHARED.collect().iter().map(|series| series.id().to_string()).collect();
    assert_eq!(
        counted,
        ["by.path{method=new}", "by.path{method=open}", "by.receiver{method=open}"]
    );
}
