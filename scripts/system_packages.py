"""Install the system packages that some tests need, where that takes no prompt."""

import os
import shutil
import subprocess
from ctypes.util import find_library


def succeeds(*command: str) -> bool:
    environment = os.environ | {"DEBIAN_FRONTEND": "noninteractive"}
    done = subprocess.run(
        command, stdin=subprocess.DEVNULL, capture_output=True, env=environment, check=False
    )
    return done.returncode == 0


def install_libiio() -> bool:
    if not shutil.which("apt-get") or (os.geteuid() and not shutil.which("sudo")):
        return False
    apt = ["sudo", "-n", "apt-get"] if os.geteuid() else ["apt-get"]
    succeeds(*apt, "update")
    return succeeds(*apt, "install", "-y", "--no-install-recommends", "libiio0", "libiio-utils")


if (
    __name__ == "__main__"
    and not (find_library("iio") and shutil.which("iio_info"))
    and not install_libiio()
):
    print(
        "libiio is missing, so the tests that go through pyadi-iio will be skipped.\n"
        "On Debian or Ubuntu: sudo apt install libiio0 libiio-utils. Elsewhere, install libiio "
        "0.24 to 0.26."
    )
