//! The CPU's counter of time: the time-stamp counter on x86-64, and the virtual count on aarch64.

/// Whether the counter runs at one rate, agrees between cores, and may be read.
pub(crate) fn is_trusted() -> bool {
    // Linux compares the cores' counters with each other and with a second clock. If they disagree, it
    // takes the counter off this list. Where the list cannot be read, the CPU's own word must do.
    const LIST: &str = "/sys/devices/system/clocksource/clocksource0/available_clocksource";
    let list = cfg!(target_os = "linux").then(|| std::fs::read_to_string(LIST).ok()).flatten();
    platform::is_invariant() && list.is_none_or(|list| lists_counter(&list))
}

fn lists_counter(clock_sources: &str) -> bool {
    clock_sources.split_whitespace().any(|name| ["tsc", "arch_sys_counter"].contains(&name))
}

/// Call it only if [`is_trusted`]. The CPU may run it a little before or after its neighbouring instructions.
pub(crate) use platform::read;

#[cfg(target_arch = "x86_64")]
#[allow(unused_unsafe, reason = "older versions of Rust have `__cpuid` as unsafe")]
mod platform {
    use std::arch::x86_64::{__cpuid, _rdtsc};

    pub(super) fn is_invariant() -> bool {
        const HIGHEST_LEAF: u32 = 0x8000_0000;
        const POWER_LEAF: u32 = 0x8000_0007;
        const INVARIANT_TSC: u32 = 1 << 8;
        // SAFETY: every x86-64 CPU has the instruction.
        unsafe {
            __cpuid(HIGHEST_LEAF).eax >= POWER_LEAF && __cpuid(POWER_LEAF).edx & INVARIANT_TSC != 0
        }
    }

    #[inline(always)]
    pub(crate) fn read() -> u64 {
        // SAFETY: every x86-64 CPU has the instruction.
        unsafe { _rdtsc() }
    }
}

#[cfg(all(target_arch = "aarch64", not(target_os = "ios")))]
mod platform {
    pub(super) fn is_invariant() -> bool {
        true
    }

    #[inline(always)]
    pub(crate) fn read() -> u64 {
        let count;
        // SAFETY: it reads a register that these systems let any program read.
        unsafe {
            std::arch::asm!("mrs {}, cntvct_el0", out(reg) count, options(nostack, preserves_flags));
        }
        count
    }
}

#[cfg(not(any(target_arch = "x86_64", all(target_arch = "aarch64", not(target_os = "ios")))))]
mod platform {
    pub(super) fn is_invariant() -> bool {
        false
    }

    pub(crate) fn read() -> u64 {
        unreachable!("this target has no counter to trust")
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_counter_that_the_kernel_has_dropped_is_not_listed() {
        assert!(super::lists_counter("kvm-clock tsc acpi_pm \n"));
        assert!(!super::lists_counter("hyperv_clocksource_tsc_page hpet tsc-early \n"));
    }
}
