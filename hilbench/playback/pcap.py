"""Wi-Fi frames as a pcap file with radiotap headers, which Wireshark opens."""

import struct
from collections.abc import Iterable, Mapping
from typing import Any

_NANOSECOND_MAGIC, _RADIOTAP, _SNAP_LENGTH = 0xA1B23C4D, 127, 65535
_HAS_FLAGS_AND_RATE = 0b110
_FCS_AT_END, _BAD_FCS = 0x10, 0x40

PCAP_HEADER = struct.pack("<IHHiIII", _NANOSECOND_MAGIC, 2, 4, 0, 0, _SNAP_LENGTH, _RADIOTAP)


def pcap_records(frames: Iterable[Mapping[str, Any]], sample_rate_hz: float) -> bytes:
    """Return a record for each frame that has bytes. Times count from the recording's start."""
    records = []
    for frame in frames:
        if frame.get("psdu_hex"):
            flags = _FCS_AT_END | (_BAD_FCS if frame["status"] != "ok" else 0)
            radiotap = struct.pack(
                "<BBHIBB", 0, 0, 10, _HAS_FLAGS_AND_RATE, flags, 2 * frame["rate_mbps"]
            )
            packet = radiotap + bytes.fromhex(frame["psdu_hex"])
            seconds, nanoseconds = divmod(
                round(max(frame["start"], 0) / sample_rate_hz * 1e9), 10**9
            )
            records.append(
                struct.pack("<IIII", seconds, nanoseconds, len(packet), len(packet)) + packet
            )
    return b"".join(records)
