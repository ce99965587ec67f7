//! What the library says that it costs, against what the system says.

use shardmeter::{Binder, Registry, binder::Overhead};

use crate::{plants::repeat_for, support::*};

#[test]
fn its_memory_follows_the_resident_memory_and_falls_again() {
    in_own_process(|| {
        let (registry, time) = mocked();
        Overhead::new().bind(&registry).unwrap();
        let part =
            |name| registry.collect().find("shardmeter.memory").tag("part", name).gauge().unwrap();
        let totals = || {
            (
                ["shards", "series", "windows"].map(part).iter().sum::<f64>(),
                process_status("VmRSS") as f64,
            )
        };
        let assert_rise_is_told = |work: &dyn Fn()| {
            let before = totals();
            work();
            let after = totals();
            assert_within(after.0 - before.0, after.1 - before.1, 0.35);
        };
        assert_rise_is_told(&|| {
            for second in 0..6 {
                for n in 0..2000 {
                    let timer = registry.timer("latency", &[("n", &n.to_string())]);
                    (0..200).for_each(|sample| timer.record_nanos(1000 + 997 * sample + second));
                }
                registry.collect();
                time.advance(15 * SECOND);
            }
        });
        assert_rise_is_told(&|| {
            (0..100_000).for_each(|n| registry.counter("jobs", &[("n", &n.to_string())]).inc())
        });

        let before = ["shards", "series", "windows"].map(part);
        registry.remove_if(|meter| !meter.id().name().starts_with("shardmeter"));
        registry.collect();
        for (name, before) in ["shards", "series", "windows"].into_iter().zip(before) {
            assert!(part(name) < before / 2.0, "{name}");
        }
    });
}

#[test]
fn its_cpu_time_is_that_of_its_own_threads_and_outlasts_them() {
    in_own_process(|| {
        let registry = Registry::new();
        Overhead::new().bind(&registry).unwrap();
        let cpu = || registry.collect().find("shardmeter.cpu").float_counter().unwrap();
        repeat_for(300 * MS, || ());
        assert!(cpu() < 0.1);

        struct Slow;
        impl shardmeter::export::Exporter for Slow {
            fn name(&self) -> &str {
                "slow"
            }
            fn export(
                &mut self,
                _: &shardmeter::Snapshot,
            ) -> Result<(), shardmeter::export::ExportError> {
                let own =
                    || rustix::time::clock_gettime(rustix::time::ClockId::ThreadCPUTime).tv_nsec;
                while own() < 200_000_000 {}
                Ok(())
            }
        }
        let collector = patient_collector(&registry).export(Slow).start().unwrap();
        assert!(registry.collect().find("shardmeter.threads").gauge().unwrap() >= 2.0);
        collector.stop().unwrap();
        assert!((0.2..0.4).contains(&cpu()));
    });
}
