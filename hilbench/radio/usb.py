"""Finding Plutos on USB, from what the operating system lists. No radio is contacted."""

from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

VENDOR, PRODUCT = 0x0456, 0xB673
SYSFS_DEVICES = Path("/sys/bus/usb/devices")


class UsbRadio(NamedTuple):
    serial: str
    uri: str | None  # only Linux tells the address
    console: str | None


def find_usb_radios(devices: Path = SYSFS_DEVICES) -> list[UsbRadio]:
    if not devices.is_dir():
        from serial.tools.list_ports import comports

        ports = [port for port in comports() if (port.vid, port.pid) == (VENDOR, PRODUCT)]
        return [UsbRadio((port.serial_number or "").lower(), None, port.device) for port in ports]
    radios = []
    for device in sorted(devices.iterdir()):
        with suppress(OSError, ValueError):  # an interface, a hub, or unplugged just now
            if (_hex(device / "idVendor"), _hex(device / "idProduct")) == (VENDOR, PRODUCT):
                radios.append(_describe(device))
    return radios


def _text(file: Path) -> str:
    return file.read_text(encoding="ascii", errors="replace").strip()


def _hex(file: Path) -> int:
    return int(_text(file), 16)


def _describe(device: Path) -> UsbRadio:
    address = f"usb:{int(_text(device / 'busnum'))}.{int(_text(device / 'devnum'))}"
    uris = [
        f"{address}.{_hex(label.with_name('bInterfaceNumber'))}"
        for label in device.glob("*:*/interface")
        if _text(label) == "IIO"
    ]
    consoles = [f"/dev/{tty.name}" for tty in device.glob("*:*/tty/*")]
    serial = _text(device / "serial") if (device / "serial").exists() else ""
    return UsbRadio(serial, next(iter(uris), None), next(iter(consoles), None))
