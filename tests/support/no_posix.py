"""Makes polarharq see the system as Windows shows it, in a process and all that it starts.

Only our own modules are deceived: the standard library and loky have other code for Windows, which
cannot run here.
"""

import builtins
import os
import sys
import types
from pathlib import Path

ABSENT_MODULES = {"fcntl", "termios", "tty", "pty", "resource", "pwd", "grp", "posix"}
ABSENT_NAMES = {
    "os": "fork forkpty wait wait3 wait4 killpg getpgrp setpgid setsid tcgetpgrp getuid geteuid "
    "getgid chown fchmod mkfifo nice uname sysconf getloadavg statvfs pread pwrite fdatasync pipe2 "
    "register_at_fork sched_yield sched_getaffinity sched_setaffinity O_NOFOLLOW O_NONBLOCK "
    "O_DIRECTORY O_CLOEXEC WNOHANG",
    "signal": "SIGHUP SIGKILL SIGPIPE SIGQUIT SIGSTOP SIGCONT SIGTSTP SIGALRM SIGCHLD SIGUSR1 "
    "SIGWINCH SIG_BLOCK SIG_UNBLOCK SIG_SETMASK pthread_sigmask pthread_kill alarm setitimer pause",
    "socket": "AF_UNIX",
    "select": "poll epoll",
}


def environment(folder):
    """The variables for a process that is to be deceived."""
    (folder / "sitecustomize.py").write_text("import no_posix\nno_posix.install()\n")
    (folder / "no_posix.py").write_text(Path(__file__).read_text(encoding="utf-8"))
    return os.environ | {"PYTHONPATH": str(folder)}


def install():
    real_import = builtins.__import__

    def our_import(name, globals=None, locals=None, fromlist=(), level=0):
        ours = not level and (globals or {}).get("__name__", "").startswith("polarharq")
        if ours and name in ABSENT_MODULES:
            raise ModuleNotFoundError(f"No module named {name!r}", name=name)
        module = real_import(name, globals, locals, fromlist, level)
        if ours and name == "zmq":
            _refuse_ipc(module)
        return _Deceiving(module) if ours and name in (*ABSENT_NAMES, *_CHANGED) else module

    builtins.__import__ = our_import


class _Deceiving(types.ModuleType):
    def __init__(self, module):
        super().__init__(module.__name__)
        self._module = module

    def __getattr__(self, name):
        if name in ABSENT_NAMES.get(self.__name__, "").split():
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        real = getattr(self._module, name)
        refuses, error = _CHANGED.get(self.__name__, {}).get(name, (None, None))
        return real if refuses is None else _guarded(real, refuses, error)


def _guarded(function, refuses, error):
    def call(*args, **options):
        if refuses(*args):
            raise error(f"Windows refuses {function.__name__}{args!r}")
        return function(*args, **options)

    return call


def _refuse_ipc(zmq):
    if not hasattr(zmq.Socket, "_refuses_ipc"):
        zmq.Socket._refuses_ipc = True
        for name in ("bind", "connect"):
            guarded = _guarded(getattr(zmq.Socket, name), lambda _, at: "ipc:" in at, SystemError)
            setattr(zmq.Socket, name, guarded)


def _has_a_file(watched, *_):
    return any(not isinstance(source, sys.modules["zmq"].Socket) for source, _ in watched)


_CHANGED = {
    "ctypes": {"CDLL": (lambda name, *_: name is None, TypeError)},
    "multiprocessing": {"get_context": (lambda method=None: "fork" in str(method), SystemError)},
    "select": {"select": (lambda *_: True, OSError)},
    "zmq": {"zmq_poll": (_has_a_file, SystemError)},
}
