// Preloaded into a node: no sync ends while the file named by STALL exists.
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

int fdatasync(int file) {
    while (access(getenv("STALL"), F_OK) == 0) usleep(20000);
    return syscall(SYS_fdatasync, file);
}
