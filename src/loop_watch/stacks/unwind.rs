//! Finding the return addresses in a copy of a stack.
//!
//! # A sleeping thread's frame pointer
//! The kernel reports a sleeping thread's `rsp` and `rip`, but not its `rbp`. Most frames can be
//! unwound without `rbp`, and many have saved it on the stack. But a function that uses `rbp` as
//! its frame pointer, as the functions of Rust's standard library do, cannot be unwound until the
//! value of `rbp` is known.
//!
//! That value is the address of the word just below the function's return address. So each word
//! further up the stack is tried as the return address. A candidate must point just after a call
//! instruction, and the rest of the stack must unwind from it. A stale word from an earlier call
//! can pass both tests, so a candidate whose call targets this very function is preferred.

use framehop::{
    Error, FrameAddress, Unwinder as _,
    x86_64::{CacheX86_64, UnwindRegsX86_64},
};

use super::{modules::Modules, sampler::StackCopy};
use crate::{
    os::stack_copy::read_memory,
    snapshot::stalls::{Frame, MAX_FRAMES},
};

/// How many possible return addresses are tried for one frame.
const MAX_CANDIDATES: usize = 32;
/// The placeholder for an unknown `rbp`. This address is below every stack, so a frame that needs
/// `rbp` fails to unwind. Zero would look like the end of the stack instead.
const UNKNOWN_FRAME_POINTER: u64 = 1;

#[derive(Default)]
pub(in crate::loop_watch) struct Unwinder {
    modules: Modules,
    cache: CacheX86_64,
}

/// The result of unwinding: an instruction address for each frame, innermost first. A caller's
/// address is the last byte of its call instruction.
struct Walk {
    addresses: Vec<u64>,
    /// The last frame's registers.
    registers: UnwindRegsX86_64,
    /// Whether the walk ended normally: at the outermost frame, at the end of the copy, or at
    /// `MAX_FRAMES`.
    is_whole: bool,
}

impl Unwinder {
    pub(in crate::loop_watch) fn frames(&mut self, stack: &StackCopy) -> Vec<Frame> {
        self.modules.refresh();
        let frame_pointer = stack.frame_pointer.unwrap_or(UNKNOWN_FRAME_POINTER);
        let registers =
            UnwindRegsX86_64::new(stack.instruction_pointer, stack.stack_pointer, frame_pointer);
        let first = FrameAddress::from_instruction_pointer(stack.instruction_pointer);
        let mut walk = self.walk(stack, first, registers);
        if !walk.is_whole && walk.registers.bp() == UNKNOWN_FRAME_POINTER {
            let callers = self.search_for_callers(stack, &walk);
            walk.addresses.extend(callers.unwrap_or_default());
        }
        let known = walk
            .addresses
            .into_iter()
            .filter_map(|address| Some(self.modules.at(address)?.symbols.frames(address).to_vec()));
        known.flatten().take(MAX_FRAMES).collect()
    }

    fn walk(
        &mut self,
        stack: &StackCopy,
        mut at: FrameAddress,
        registers: UnwindRegsX86_64,
    ) -> Walk {
        let mut walk = Walk { addresses: vec![at.address_for_lookup()], registers, is_whole: true };
        let mut read = |address| stack.word_at(address).ok_or(());
        while walk.addresses.len() < MAX_FRAMES {
            let mut registers = walk.registers;
            let step = self.modules.frame_info.unwind_frame(
                at,
                &mut registers,
                &mut self.cache,
                &mut read,
            );
            let caller = match step {
                Ok(None) => break,
                Err(Error::CouldNotReadStack(address)) if stack.is_just_beyond(address) => break,
                Ok(Some(address)) => {
                    self.modules.at(address).and(FrameAddress::from_return_address(address))
                }
                Err(_) => None,
            };
            let Some(caller) = caller else { return Walk { is_whole: false, ..walk } };
            (at, walk.registers) = (caller, registers);
            walk.addresses.push(at.address_for_lookup());
        }
        walk
    }

    fn search_for_callers(&mut self, stack: &StackCopy, inner: &Walk) -> Option<Vec<u64>> {
        let address = *inner.addresses.last()?;
        let function = self.modules.at(address)?.symbols.function_start(address);
        let places = (inner.registers.sp()..).step_by(8);
        let words = places
            .map_while(|place| Some((place, stack.word_at(place)?, stack.word_at(place + 8)?)));
        let in_code = words.filter(|&(.., address)| self.modules.at(address).is_some());
        let calls = in_code.filter_map(|word| Some((word, call_before(word.2)?)));
        let mut candidates: Vec<_> = calls.take(MAX_CANDIDATES).collect();
        candidates.sort_by_key(|&(_, call)| function.is_none_or(|start| call != Call::To(start)));
        candidates.into_iter().find_map(|((place, frame_pointer, return_address), _)| {
            let registers = UnwindRegsX86_64::new(return_address, place + 16, frame_pointer);
            let outer =
                self.walk(stack, FrameAddress::from_return_address(return_address)?, registers);
            outer.is_whole.then_some(outer.addresses)
        })
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Call {
    To(u64),
    /// Through a register, or through memory that a register points to.
    Indirect,
}

/// The call instruction that ends at this address, if the bytes before it could be one.
fn call_before(return_address: u64) -> Option<Call> {
    let code: [u8; 7] = read_memory(return_address.checked_sub(7)?, 7).ok()?.try_into().ok()?;
    let relative =
        return_address.wrapping_add_signed(i32::from_le_bytes(*code.last_chunk()?).into());
    // An indirect call is the opcode FF, a byte whose middle three bits are 2, and up to five more.
    let is_indirect = |pair: &[u8]| pair[0] == 0xFF && pair[1] >> 3 & 7 == 2;
    match code {
        [_, _, 0xE8, ..] => Some(Call::To(relative)),
        // Through the global offset table.
        [_, 0xFF, 0x15, ..] => {
            Some(Call::To(u64::from_le_bytes(read_memory(relative, 8).ok()?.try_into().ok()?)))
        }
        _ => code.windows(2).any(is_indirect).then_some(Call::Indirect),
    }
}

#[cfg(test)]
mod tests {
    use std::hint::black_box;

    use super::*;

    #[test]
    fn a_return_address_follows_a_call_whose_target_is_known_if_it_is_direct() {
        // The code ends at the return address, and a table entry follows it.
        let mut memory = [0x90; 15];
        memory[7..].copy_from_slice(&0x1234_u64.to_le_bytes());
        let address = memory.as_ptr().addr() as u64 + 7;
        for (name, code, expected) in [
            ("call -16", &[0xE8, 0xF0, 0xFF, 0xFF, 0xFF][..], Some(Call::To(address - 16))),
            ("call [rip]", &[0xFF, 0x15, 0, 0, 0, 0], Some(Call::To(0x1234))),
            ("call rax", &[0xFF, 0xD0], Some(Call::Indirect)),
            ("call [rax + 24]", &[0xFF, 0x50, 0x18], Some(Call::Indirect)),
            ("jmp rax", &[0xFF, 0xE0], None),
            ("mov eax, edx", &[0x89, 0xD0], None),
        ] {
            memory[..7].fill(0x90);
            memory[7 - code.len()..7].copy_from_slice(code);
            black_box(&mut memory);
            assert!(call_before(address) == expected, "{name}");
        }
    }
}
