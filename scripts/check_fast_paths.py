#!/usr/bin/env python3
"""Checks the release disassembly of the fast paths for locked instructions, fences and calls.

Usage: check_fast_paths.py LIBRARY [x86_64|aarch64], where LIBRARY is built from tests/consumer.
"""

import re
import subprocess
import sys
from typing import NamedTuple


class Machine(NamedTuple):
    objdump: list[str]
    forbidden: re.Pattern[str]
    branch: re.Pattern[str]


MACHINES = {
    "x86_64": Machine(
        ["objdump", "-Mintel"],
        # `xchg` with a memory operand is locked even without a `lock` prefix.
        re.compile(r"\b(lock|[lms]fence|syscall|cpuid)\b|\bxchg.*\["),
        re.compile(r"\b(call|j[a-z]+)\b"),
    ),
    "aarch64": Machine(
        ["aarch64-linux-gnu-objdump"],
        # Exclusive pairs, single atomics, ordered loads and stores, barriers and system calls.
        re.compile(r"^((ld|st)[al]?x[rp]|cas|swp|(ld|st)(add|clr|eor|set|[su]max|[su]min)|ldap?u?r|stlu?r|[dis][ms]b|svc)"),
        re.compile(r"^(b|bl|br|blr|b\.[a-z]+|[ct]bn?z)\s"),
    ),
}
EXPECTED_PATHS = 27
# The functions that a fast path may call. They handle first use, a rare sample, a full batch, and a
# clock other than the CPU's. In a shared library, and only there, finding a thread-local variable
# takes a call too.
SLOW_PATHS = re.compile(r"__tls_get_addr|first_update|saturated|_slowly|flush|refuse")
# On aarch64 the call that finds a thread-local has no symbol, so it is recognized by its
# instructions, which the ABI fixes.
THREAD_LOCAL = re.compile(r"adrp\tx0, .*\nldr\tx1, \[x0.*\nadd\tx0, x0, .*\nblr\tx1")
# Calls that are allowed in one fast path only: dropping the guard that its slow path returned, and
# the panic of a bounds check.
OWN_EXITS = {
    "fast_known_tags": ("Drop>::drop::free", "_Unwind_Resume", "panic_in_cleanup"),
    "fast_known_tags_local": ("panic_bounds_check",),
}
# Dropping that guard ends with one release store, which runs only after the slow path.
OWN_INSTRUCTIONS = {"fast_known_tags": ("stlr\txzr",)}


def objdump(machine: Machine, *arguments: str) -> str:
    command = [*machine.objdump, "--demangle", *arguments]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def functions(machine: Machine, library: str) -> dict[str, tuple[int, list[str]]]:
    """Each function's address and instructions."""
    text = objdump(machine, "--disassemble", "--no-show-raw-insn", library)
    found = re.findall(r"^([0-9a-f]+) <(.+)>:\n((?:.+\n)+)", text, re.MULTILINE)
    return {
        f"{name} at {address}": (int(address, 16), [line.split("\t", 1)[-1] for line in body.splitlines()])
        for address, name, body in found
    }


def main(library: str, architecture: str = "x86_64") -> int:
    machine = MACHINES[architecture]
    code = functions(machine, library)
    names = {address: name for name, (address, _) in code.items()}
    # Calls between crates go through the global offset table, so the relocations name their
    # targets.
    relocations = re.findall(r"^([0-9a-f]+) \S+ +(\S+)", objdump(machine, "--dynamic-reloc", library), re.MULTILINE)
    table = {
        int(entry, 16): names.get(int(value[6:], 16), value) if value.startswith("*ABS*+") else value
        for entry, value in relocations
    }

    def faults(name: str) -> list[str]:
        found = []
        own_exits, own_instructions = (own.get(name.split()[0], ()) for own in (OWN_EXITS, OWN_INSTRUCTIONS))
        for instruction in THREAD_LOCAL.sub("", "\n".join(code[name][1])).splitlines():
            operation = instruction.split("<")[0]
            if machine.forbidden.search(operation) and not operation.startswith(own_instructions):
                found.append(instruction)
            elif machine.branch.search(operation) and f"<{name.split(' at ')[0]}+" not in instruction:
                entry = re.search(r"# ([0-9a-f]+)", instruction)
                target = table.get(int(entry[1], 16), instruction) if entry else instruction
                is_own = any(own in target for own in own_exits)
                found += [] if is_own or SLOW_PATHS.search(target) else [f"leaves for {target}"]
        return found

    if not any(faults(name) for name in code if name.startswith("control_")):
        sys.exit("the check does not see the locked instruction of its control")
    paths = sorted(name for name in code if name.startswith("fast_"))
    if len(paths) != EXPECTED_PATHS:
        sys.exit(f"{len(paths)} fast paths were found, not {EXPECTED_PATHS}")
    for name in paths:
        print(f"{name.split()[0]}: {'; '.join(faults(name)) or 'clean'}")
    return int(any(faults(name) for name in paths))


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
