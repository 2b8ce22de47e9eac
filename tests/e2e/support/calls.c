/* Makes calls that the filter refuses, with arguments that can do nothing, and names each that got through. */
#include <errno.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

static void report(const char *name, long result) {
  if (result >= 0 || errno != EPERM) puts(name);
}

int main(void) {
  report("io_uring", syscall(SYS_io_uring_enter, -1, 0, 0, 0, 0, 0));
  report("bpf", syscall(SYS_bpf, -1, 0, 0));
  report("keyctl", syscall(SYS_keyctl, -1));
  report("add_key", syscall(SYS_add_key, 0, 0, 0, 0, 0));
  report("perf", syscall(SYS_perf_event_open, 0, 0, 0, 0, -1L));
  report("userfaultfd", syscall(SYS_userfaultfd, -1));
  report("vsock", socket(AF_VSOCK, 0, 0));
  report("packet", socket(AF_PACKET, -1, 0));
  report("old packet", socket(AF_INET, SOCK_PACKET | 0x100, 0));
  report("typing", ioctl(-1, TIOCSTI, 0));
  report("typing, with high bits", syscall(SYS_ioctl, -1, 1L << 32 | TIOCSTI, 0));
#ifdef __x86_64__
  int result;
  __asm__ volatile("int $0x80" : "=a"(result) : "a"(288), "b"(-1) : "r8", "r9", "r10", "r11", "memory");
  if (result != -EPERM) puts("32-bit keyctl");
#endif
  return 0;
}
