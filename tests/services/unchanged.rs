//! Every form of `#[timed]` and `#[counted]` beside the bare function, which it must not change.

use std::{
    panic::{AssertUnwindSafe, Location, catch_unwind},
    pin::Pin,
    sync::{LazyLock, Mutex},
};

use futures_util::{FutureExt, future::BoxFuture};
use shardmeter::{Registry, counted, testing::*, timed};

use crate::support::*;

type Log = Mutex<Vec<&'static str>>;
type Done = Result<u8, ()>;
type Located = Pin<Box<dyn Future<Output = Result<u32, ()>>>>;

struct Noted<'a>(&'static str, &'a Log);

impl Drop for Noted<'_> {
    fn drop(&mut self) {
        self.1.lock().unwrap().push(self.0);
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Exit {
    End,
    Return,
    Try,
    Macro,
    Move,
    Panic,
    Wait,
}

const EXITS: [Exit; 7] =
    [Exit::End, Exit::Return, Exit::Try, Exit::Macro, Exit::Move, Exit::Panic, Exit::Wait];

macro_rules! leave {
    ($value:expr) => {
        return $value
    };
}

async fn buffered() -> Done {
    let buffer = [1_u8; 4096];
    std::future::ready(()).await;
    Ok(std::hint::black_box(&buffer)[0])
}

macro_rules! chain {
    ($attributes:tt $last:ident) => {
        async fn $last() -> Done {
            Ok(1)
        }
    };
    ([$(#[$attribute:meta])*] $first:ident $next:ident $($rest:ident)*) => {
        $(#[$attribute])*
        pub async fn $first() -> Done {
            $next().await
        }

        chain!([$(#[$attribute])*] $next $($rest)*);
    };
}

/// The same functions under some attributes, and a test that compares them with those under none.
macro_rules! form {
    ($form:ident: $(#[$attribute:meta])*) => {
        #[allow(clippy::manual_async_fn)]
        mod $form {
            use super::*;

            pub static REGISTRY: LazyLock<Registry> = LazyLock::new(Registry::new);

            #[allow(dead_code, reason = "the first field is only dropped")]
            pub struct Owner<'a>(Noted<'a>, Noted<'a>);

            impl<'a> Owner<'a> {
                $(#[$attribute])*
                fn plain(self, a: Noted, exit: Exit, _: Noted, (b, mut c): (Noted, Noted)) -> Done {
                    let _local = Noted("local", b.1);
                    c.0 = "changed";
                    match exit {
                        Exit::Return => return Ok(1),
                        Exit::Try => Err(())?,
                        Exit::Macro => leave!(Ok(2)),
                        Exit::Move => drop((self.1, a)),
                        Exit::Panic => panic!("as asked"),
                        _ => {}
                    }
                    Ok(Noted("temporary", c.1).0.len() as u8)
                }

                $(#[$attribute])*
                async fn waiting(self, exit: Exit, a: Noted<'_>, _: Noted<'_>, (b, mut c): (Noted<'_>, Noted<'_>)) -> Done {
                    let _local = Noted("local", b.1);
                    c.0 = "changed";
                    match exit {
                        Exit::Return => return Ok(1),
                        Exit::Try => Err(())?,
                        Exit::Macro => leave!(Ok(2)),
                        Exit::Move => drop((self.1, a)),
                        Exit::Panic => panic!("as asked"),
                        Exit::Wait => std::future::pending().await,
                        Exit::End => {}
                    }
                    Ok(Noted("temporary", c.1).0.len() as u8)
                }

                $(#[$attribute])*
                fn boxed(self, exit: Exit, a: Noted<'a>, _: Noted, (b, _c): (Noted<'a>, Noted)) -> BoxFuture<'a, Done> {
                    match exit {
                        Exit::Return => return Box::pin(async { Ok(1) }),
                        Exit::Macro => leave!(std::future::ready(Err(())).boxed()),
                        Exit::Move => drop((self.1, a)),
                        Exit::Panic => panic!("as asked"),
                        Exit::Wait => return Box::pin(std::future::pending()),
                        _ => {}
                    }
                    Box::pin(async move { Ok({ b }.0.len() as u8) })
                }
            }

            /// What each function returns and drops, for each way out.
            pub fn behaviour() -> Vec<String> {
                let each = EXITS.into_iter().flat_map(|exit| (0..3).map(move |which| (exit, which)));
                Vec::from_iter(each.map(|(exit, which)| {
                    let log = Log::default();
                    let [x, y, a, unnamed, b, c] = ["x", "y", "a", "_", "b", "c"].map(|name| Noted(name, &log));
                    let returned = catch_unwind(AssertUnwindSafe(|| match (which, Owner(x, y)) {
                        (0, owner) => Some(owner.plain(a, exit, unnamed, (b, c))),
                        (1, owner) => owner.waiting(exit, a, unnamed, (b, c)).boxed().now_or_never(),
                        (_, owner) => owner.boxed(exit, a, unnamed, (b, c)).now_or_never(),
                    }));
                    let returned = returned.map_err(|panic| panic.downcast::<&str>().unwrap());
                    format!("{exit:?} {which} {returned:?} {:?}", log.lock().unwrap())
                }))
            }

            $(#[$attribute])*
            #[track_caller]
            pub fn located(is_early: bool) -> Result<u32, ()> {
                if is_early {
                    return Ok(Location::caller().line());
                }
                Ok(Location::caller().line())
            }

            $(#[$attribute])*
            #[track_caller]
            pub fn located_future(is_early: bool) -> Pin<Box<dyn Future<Output = Result<u32, ()>>>> {
                if is_early {
                    return Box::pin(std::future::ready(Ok(Location::caller().line())));
                }
                Box::pin(std::future::ready(Ok(Location::caller().line())))
            }

            $(#[$attribute])*
            pub async fn holding(buffer: [u8; 4096], not_sync: &mut std::cell::Cell<u8>) -> Done {
                std::future::ready(()).await;
                Ok(std::hint::black_box(&buffer)[0] + not_sync.get())
            }

            $(#[$attribute])*
            async fn innermost() -> Done {
                buffered().await
            }

            $(#[$attribute])*
            fn inner() -> impl Future<Output = Done> + Send {
                async { innermost().await }
            }

            $(#[$attribute])*
            pub fn outer() -> impl Future<Output = Done> + Send {
                inner()
            }
        }
    };
}

macro_rules! forms {
    ($($form:ident: $(#[$attribute:meta])*;)*) => {$(
        form!($form: $(#[$attribute])*);

        #[test]
        fn $form() {
            fn size(future: impl Future + Send) -> usize {
                size_of_val(&future)
            }

            assert_eq!($form::behaviour(), bare::behaviour());
            let mut cell = std::cell::Cell::new(0);
            let holding = size(bare::holding([0; 4096], &mut cell));
            // A second attribute nests the future again, with its parameters.
            let nested_again = 4096 * ([$(stringify!($attribute)),*].len() - 1);
            assert!(size($form::holding([0; 4096], &mut cell)) < holding + nested_again + 512);
            assert!(size($form::outer()) < size(bare::outer()) + 1500);
            assert!($form::REGISTRY.collect().find("it").iter().next().is_some());
        }
    )*};
}

form!(bare:);
forms! {
    a_timer: #[timed(name = "it", registry = REGISTRY)];
    a_timer_with_outcomes: #[timed(name = "it", registry = REGISTRY, outcome)];
    a_long_task: #[timed(name = "it", registry = REGISTRY, long_task)];
    a_counter: #[counted(name = "it", registry = REGISTRY)];
    a_counter_with_outcomes: #[counted(name = "it", registry = REGISTRY, outcome)];
    two_attributes: #[timed(name = "it", registry = REGISTRY, outcome)] #[counted(name = "too", registry = REGISTRY, outcome)];
}

/// These calls cannot be in `forms!`, since all that a macro writes has the line of the macro's call.
#[test]
fn a_function_that_tracks_its_caller_still_sees_that_caller() {
    for is_early in [false, true] {
        assert_eq!(a_timer::located(is_early), Ok(line!()));
        assert_eq!(a_timer_with_outcomes::located(is_early), Ok(line!()));
        assert_eq!(a_long_task::located(is_early), Ok(line!()));
        assert_eq!(a_counter::located(is_early), Ok(line!()));
        assert_eq!(a_counter_with_outcomes::located(is_early), Ok(line!()));
        assert_eq!(two_attributes::located(is_early), Ok(line!()));

        let is_on = |line, future: Located| assert_eq!(future.now_or_never(), Some(Ok(line)));
        is_on(line!(), a_timer::located_future(is_early));
        is_on(line!(), a_timer_with_outcomes::located_future(is_early));
        is_on(line!(), a_long_task::located_future(is_early));
        is_on(line!(), a_counter::located_future(is_early));
        is_on(line!(), a_counter_with_outcomes::located_future(is_early));
        is_on(line!(), two_attributes::located_future(is_early));
    }
}

#[test]
fn the_bare_functions_record_nothing() {
    assert_eq!(bare::located(true), Ok(line!()));
    assert_eq!(bare::located_future(true).now_or_never(), Some(Ok(line!())));
    assert!(bare::REGISTRY.collect().is_empty());
}

#[test]
fn long_chains_of_async_functions_can_be_sent_and_stay_small() {
    mod timers {
        use super::*;
        chain!([#[timed(name = "chain", outcome)]] a b c d e f g h i j k l m n o p q);
    }
    mod tasks {
        use super::*;
        chain!([#[timed(name = "chain.running", long_task)]] a b c d e f g h i j k l m n o p q r s t u v w x y z);
    }

    assert!(size_of_val(&timers::a()).max(size_of_val(&tasks::a())) < 16 * 200);
    for chain in [timers::a().boxed(), tasks::a().boxed()] {
        assert_eq!(chain.now_or_never(), Some(Ok(1)));
    }
    assert_timer_count(shardmeter::global(), "chain", &[("outcome", "ok")], 16);
}

#[test]
fn a_returned_future_is_timed_whichever_way_it_leaves() {
    type Alias<'a> = BoxFuture<'a, Done>;

    #[timed(name = "alias", registry = registry, outcome)]
    fn alias<'a>(registry: &Registry, exit: Exit, work: Alias<'a>) -> Alias<'a> {
        match exit {
            Exit::Return => return work,
            Exit::Macro => leave!(Box::pin(work.map(|_| Err(())))),
            _ => {}
        }
        Box::pin(async { work.await.and(Ok(0)) })
    }

    #[timed(name = "branches", registry = registry)]
    fn branches<'a>(registry: &Registry, exit: Exit, work: Alias<'a>) -> BoxFuture<'a, Done> {
        if exit == Exit::End { work } else { work.map(|_| Ok(0)).boxed() }
    }

    let (registry, clock) = mocked();
    for exit in [Exit::End, Exit::Return, Exit::Macro] {
        for function in [alias, branches] {
            let work = async { (clock.advance(SECOND), Ok(1)).1 };
            assert!(function(&registry, exit, work.boxed()).now_or_never().is_some());
        }
    }
    assert_timer(&registry, "alias", &[("outcome", "ok")], 2, 2 * SECOND);
    assert_timer(&registry, "alias", &[("outcome", "error")], 1, SECOND);
    assert_timer(&registry, "branches", &[], 3, 3 * SECOND);
}

#[test]
fn a_function_that_tracks_its_caller_has_its_true_outcome() {
    #[counted(name = "calls", registry = registry, outcome)]
    #[track_caller]
    fn call(registry: &Registry, exit: Exit) -> Done {
        match exit {
            Exit::Return => return Ok(1),
            Exit::Try => Err(())?,
            Exit::Panic => panic!("as asked"),
            _ => {}
        }
        if exit == Exit::End { Ok(0) } else { Err(()) }
    }

    let registry = Registry::new();
    EXITS.into_iter().for_each(|exit| _ = catch_unwind(AssertUnwindSafe(|| call(&registry, exit))));
    for (outcome, count) in [("ok", 2), ("error", 4), ("panic", 1)] {
        assert_counter(&registry, "calls", &[("outcome", outcome)], count);
    }
}

#[test]
fn a_return_that_a_macro_hides_has_its_true_outcome() {
    #[counted(name = "calls", registry = registry, outcome)]
    fn call(registry: &Registry, is_early: bool) -> Done {
        if is_early {
            leave!(Ok(1));
        }
        Err(())
    }

    let registry = Registry::new();
    assert_eq!(call(&registry, true), Ok(1));
    assert_counter(&registry, "calls", &[("outcome", "ok")], 1);
}
