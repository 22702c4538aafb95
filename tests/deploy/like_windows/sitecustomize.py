"""On PYTHONPATH, this shows our own modules the standard library as Windows has it.

Other libraries see Linux, but for the event loop. What Windows' kernel and serial drivers do
differently cannot be seen this way.
"""

import asyncio
import builtins
import signal
import subprocess
import sys
import types
from pathlib import Path

OURS = {path.parent.name for path in Path(__file__).parents[3].glob("*/py.typed")}
ABSENT_MODULES = {"fcntl", "grp", "pty", "pwd", "resource", "syslog", "termios", "tty"}
ABSENT_NAMES = {
    "os": "chown fchmod fork geteuid getgid getloadavg getpgid getuid killpg mkfifo openpty "
    "sched_getaffinity set_blocking setsid sysconf ttyname uname O_NOCTTY O_NONBLOCK WNOHANG",
    "select": "epoll poll POLLIN POLLOUT",
    "signal": "alarm pause pthread_sigmask setitimer SIGALRM SIGCHLD SIGHUP SIGKILL SIGPIPE "
    "SIGQUIT SIGSTOP SIGUSR1",
    "socket": "AF_UNIX MSG_DONTWAIT SO_REUSEPORT",
}
NEW_GROUP = 0x200


class Popen(subprocess.Popen):
    def __init__(self, *arguments, creationflags=0, start_new_session=False, **options):
        if options.get("preexec_fn"):
            raise ValueError("preexec_fn is not supported on Windows platforms")
        super().__init__(*arguments, start_new_session=creationflags == NEW_GROUP, **options)

    terminate = subprocess.Popen.kill


OTHER_VALUES = {
    "os": {"name": "nt"},
    "signal": {"SIGBREAK": signal.SIGUSR2, "CTRL_BREAK_EVENT": signal.SIGUSR2},
    "subprocess": {"Popen": Popen, "CREATE_NEW_PROCESS_GROUP": NEW_GROUP},
    "sys": {"platform": "win32"},
}


class View(types.ModuleType):
    def __getattr__(self, name):
        if name in ABSENT_NAMES.get(self.__name__, "").split():
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r} on Windows")
        values = OTHER_VALUES.get(self.__name__, {})
        return values[name] if name in values else getattr(sys.modules[self.__name__], name)

    def __setattr__(self, name, value):
        setattr(sys.modules[self.__name__], name, value)


def import_as_on_windows(name, globals=None, *rest, real=builtins.__import__, **options):
    module = real(name, globals, *rest, **options)
    if str((globals or {}).get("__package__")).partition(".")[0] not in OURS:
        return module
    if name in ABSENT_MODULES:
        raise ModuleNotFoundError(f"No module named {name!r} on Windows", name=name)
    return View(name) if name in ABSENT_NAMES | OTHER_VALUES else module


def add_reader(*_):
    raise NotImplementedError("the proactor event loop cannot wait on a descriptor")


builtins.__import__ = import_as_on_windows
asyncio.SelectorEventLoop.add_reader = add_reader
