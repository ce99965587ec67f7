// Tells ThreadSanitizer about synchronization inside the standard library, which it cannot see
// because that library ships uninstrumented. Suppressing the false reports instead would also hide
// real races in our memory. scripts/sanitize defines each name in capitals as the symbol to wrap.

#include <sanitizer/tsan_interface.h>

// `CALL` may pass on more arguments than the function takes, which is harmless in registers.
#define WRAP(name, body)                                                                 \
    long real_##name(void *, void *, void *, void *, void *) __asm__("__real_" name);    \
    long wrap_##name(void *, void *, void *, void *, void *) __asm__("__wrap_" name);    \
    long wrap_##name(void *self, void *a, void *b, void *c, void *d) {                   \
        long result, (*call)(void *, void *, void *, void *, void *) = real_##name;      \
        body                                                                             \
        return result;                                                                   \
    }
#define CALL result = call(self, a, b, c, d)

// A lock's futex word is somewhere in its first eight bytes, so acquire both halves. Unlocking is
// inlined into instrumented code, so the sanitizer already sees it.
static void acquire_lock(char *lock) {
    __tsan_acquire(lock);
    __tsan_acquire(lock + 4);
}

WRAP(MUTEX_CONTENDED, CALL; acquire_lock(self);)
WRAP(READ_CONTENDED, CALL; acquire_lock(self);)
WRAP(WRITE_CONTENDED, CALL; acquire_lock(self);)
// Waiting unlocks the mutex and locks it again, both in uninstrumented code.
WRAP(CONDVAR_WAIT, __tsan_release(a); CALL; acquire_lock(a);)
WRAP(CONDVAR_WAIT_TIMEOUT, __tsan_release(a); CALL; acquire_lock(a);)
WRAP(ONCE_CALL, CALL; __tsan_acquire(self); __tsan_release(self);)
// The count of running threads is one of the scope's three words.
WRAP(SCOPE_LEFT, for (int word = 0; word < 3; word++) __tsan_release((long *)self + word); CALL;)

// Dropping an `Arc` synchronizes through a fence, which the sanitizer ignores. An instrumented
// standard library uses an acquire operation instead, and this wrapper does the same.
long __real___tsan_atomic64_fetch_sub(volatile long *word, long amount, int order);
long __wrap___tsan_atomic64_fetch_sub(volatile long *word, long amount, int order) {
    return __real___tsan_atomic64_fetch_sub(word, amount, order == __ATOMIC_RELEASE ? __ATOMIC_ACQ_REL : order);
}
