"""A virtual Pluto's serial console on a pseudo-terminal. It runs no real command."""

import os
import select
import shlex
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from hilbench.emulator.lab import Lab
from hilbench.emulator.radio import VirtualRadio

_VERSIONS = "device-fw emulated\nhdl emulated\nbuildroot emulated\nlinux emulated\n"
_LOGIN = "\nWelcome to Pluto\npluto login: "


class Shell:
    def __init__(self, lab: Lab, radio: VirtualRadio, password: str) -> None:
        self._lab, self._radio, self._password = lab, radio, password
        self.state = "login"
        self.commands: list[list[str]] = []  # all that it was given
        self._user, self._status = "", 0

    def answer(self, line: str) -> str:
        """Return what the console prints after a line is typed, its echo included."""
        if self.state == "password":
            if (self._user, line) == ("root", self._password):
                self.state = "shell"
                return "\nWelcome to the emulated radio. # This line is no prompt.\n# "
            self.state = "login"
            return "\nLogin incorrect\npluto login: "
        if self.state == "login":
            self._user, self.state = line, "password" if line else "login"
            return f"{line}\n" + ("Password: " if line else _LOGIN)
        output = f"{line}\n"
        for command in line.split(";"):
            with suppress(ValueError):  # an unclosed quote
                if self.state == "shell" and (words := shlex.split(command)):
                    self.commands.append(words)
                    with self._lab.lock:
                        self._status, text = self._execute(words)
                    output += text
        return output + ("# " if self.state == "shell" else _LOGIN)

    def _execute(self, words: list[str]) -> tuple[int, str]:
        radio, environment = self._radio, self._radio.environment
        match words:
            case ["echo", *rest]:
                return 0, " ".join(rest).replace("$?", str(self._status)) + "\n"
            case ["cat", "/opt/VERSIONS"]:
                return 0, _VERSIONS
            case ["cat", "/etc/serial"]:
                return 0, radio.serial + "\n"
            case ["fw_printenv"]:
                return 0, "".join(f"{key}={value}\n" for key, value in environment.items())
            case ["fw_printenv", *options, key]:
                if key not in environment:
                    return 1, f'## Error: "{key}" not defined\n'
                return 0, f"{'' if options == ['-n'] else key + '='}{environment[key]}\n"
            case ["fw_setenv", key, *values]:
                environment.pop(key, None)
                environment |= {key: " ".join(values)} if values else {}
                return 0, ""
            case ["device_reboot" | "pluto_reboot", "reset"] | ["reboot"] | ["exit"]:
                if words != ["exit"]:
                    radio.reboot()
                self.state = "login"
                return 0, ""
        return 127, f"-sh: {words[0]}: not found\n"


@contextmanager
def serving_console(shell: Shell) -> Iterator[str]:
    """Serve a console in the background, and yield its port. This needs a POSIX system."""
    import pty
    import tty

    ours, theirs = pty.openpty()
    tty.setraw(theirs)
    os.set_blocking(ours, False)
    done = threading.Event()

    def serve() -> None:
        typed = b""
        while not done.is_set():
            if select.select([ours], [], [], 0.02)[0]:
                typed += os.read(ours, 4096).replace(b"\r\n", b"\n").replace(b"\r", b"\n")
                *lines, typed = typed[-65536:].split(b"\n")
                for line in lines:
                    answer = shell.answer(line.decode(errors="replace"))
                    with suppress(BlockingIOError):  # nobody is listening
                        os.write(ours, answer.replace("\n", "\r\n").encode())

    thread = threading.Thread(target=serve, daemon=True)
    thread.start()
    try:
        yield os.ttyname(theirs)
    finally:
        done.set()
        thread.join()
        os.close(ours)
        os.close(theirs)
