"""Hide what Windows lacks. The tests install this as `sitecustomize`, so children get it too."""

import multiprocessing
import os
import signal
import sys
import warnings

MODULES = "fcntl resource pwd grp termios tty pty"
OF_OS = """sysconf fork register_at_fork sched_getaffinity getuid geteuid getpgid killpg setsid nice
    mkfifo pread pwrite posix_fadvise fchmod set_blocking O_NOFOLLOW O_NONBLOCK"""
OF_SIGNAL = "SIGHUP SIGPIPE SIGKILL SIGQUIT SIGALRM SIGUSR1 alarm setitimer pthread_sigmask"

sys.modules.update(dict.fromkeys(MODULES.split()))
for module, names in ((os, OF_OS), (signal, OF_SIGNAL)):
    for name in names.split():
        delattr(module, name)
multiprocessing.get_all_start_methods = lambda: ["spawn"]

# Windows' default encoding is a code page, so ours must always be named.
warnings.filterwarnings("error", category=EncodingWarning, module="massiveura")
warnings.filterwarnings("ignore", category=EncodingWarning, module="(?!massiveura)")
