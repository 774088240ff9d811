// Preloaded into a node: it is killed at the sync whose number, from 1, is in CRASH_AT_SYNC.
#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

static atomic_int syncs;

int fdatasync(int file) {
    int number = atomic_fetch_add(&syncs, 1) + 1;
    if (number == atoi(getenv("CRASH_AT_SYNC"))) raise(SIGKILL);
    return syscall(SYS_fdatasync, file);
}
