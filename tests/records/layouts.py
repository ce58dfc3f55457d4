"""The same samples in every layout, written by other programs or from their specifications."""

import io
import json
import struct
import tarfile
import wave
import zlib

import h5py
import numpy as np
from scipy.io import savemat, wavfile

COUNTS = np.random.default_rng(1).integers(-100, 100, (50, 2))
VALUES = COUNTS[:, 0] + 1j * COUNTS[:, 1]


def sigmf_metadata(datatype, captures=(), **more):
    table = {"core:datatype": datatype, "core:version": "1.2.5", "core:sample_rate": 2e6}
    table |= {f"core:{key}": value for key, value in more.items()}
    return json.dumps({"global": table, "captures": list(captures), "annotations": []}).encode()


def tar_of(members):
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w") as archive:
        for name, data in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))
    return packed.getvalue()


def saved(function, *arguments, **options):
    file = io.BytesIO()
    function(file, *arguments, **options)
    return file.getvalue()


def riff(*chunks):
    body = b"".join(
        kind + struct.pack("<I", len(data)) + data + bytes(len(data) % 2) for kind, data in chunks
    )
    return b"RIFF" + struct.pack("<I", 4 + len(body)) + b"WAVE" + body


def _wav24(file):
    with wave.open(file, "wb") as writer:
        writer.setparams((2, 3, 48000, 0, "NONE", ""))
        writer.writeframes(COUNTS.astype("<i4").view(np.uint8).reshape(-1, 4)[:, :3].tobytes())


def _mat73():
    file = io.BytesIO()
    with h5py.File(file, "w", userblock_size=512) as writer:
        writer["rx"] = np.rec.fromarrays(COUNTS.T[:, None] * 1.0, names=["real", "imag"])
    return b"MATLAB 7.3 MAT-file".ljust(512) + file.getvalue()[512:]


def _text(row, head="", end="\n", encoding="utf-8"):
    rows = (row.format(n=n, i=i, q=q, t=n / 8) for n, (i, q) in enumerate(COUNTS))
    return (head + end.join(rows) + end).encode(encoding)


_I16 = COUNTS.astype("<i2").tobytes()
_PCM16 = (b"fmt ", struct.pack("<HHIIHH", 1, 2, 12000, 48000, 4, 16))
_SDRIQ = struct.pack("<IQQII", 48000, 10**8, 0, 16, 0)

# Each file's name, its bytes, and what it stores as the value 1.
LAYOUTS = {
    "a.cf32": (COUNTS.astype("<f4").tobytes(), 1),
    "a.CFILE": (COUNTS.astype("<f4").tobytes(), 1),
    "a.sc16": (_I16, 2**15),
    "a.complex16s": (COUNTS.astype("i1").tobytes(), 2**7),
    "a.npy": (saved(np.save, VALUES), 1),
    "columns.npy": (saved(np.save, COUNTS.astype(">i2")), 2**15),
    "rows.npy": (saved(np.save, np.asfortranarray(COUNTS.T)), 1),
    "numpy.dat": (saved(np.save, VALUES.astype(np.complex64)[None]), 1),
    "a.npz": (saved(np.savez_compressed, iq=VALUES, fs=1e6, t=np.arange(50.0)), 1),
    "parts.npz": (saved(np.savez, rx_i=VALUES.real, rx_q=VALUES.imag), 1),
    "a.mat": (saved(savemat, {"x": VALUES[:, None], "note": "text"}, do_compression=True), 1),
    "parts.MAT": (saved(savemat, {"I": VALUES.real, "Q": VALUES.imag}), 1),
    "v73.mat": (_mat73(), 1),
    "a.bb": (b"BasebandVer1.0.0" + struct.pack("<4xd8xd17x", 1e6, 2e9) + _I16, 2**15),
    "a.sdriq": (_SDRIQ + struct.pack("<I", zlib.crc32(_SDRIQ)) + _I16, 2**15),
    "8.wav": (saved(wavfile.write, 8000, (COUNTS + 128).astype(np.uint8)), 2**7),
    "16.WAV": (saved(wavfile.write, 8000, COUNTS.astype(np.int16)), 2**15),
    "24.wav": (saved(_wav24), 2**23),
    "32.wav": (saved(wavfile.write, 8000, COUNTS.astype(np.int32)), 2**31),
    "float.wav": (saved(wavfile.write, 8000, COUNTS.astype(np.float32)), 1),
    "auxi.wav": (riff(_PCM16, (b"auxi", bytes(37)), (b"data", _I16)), 2**15),
    "kiwi.wav": (
        riff(
            _PCM16,
            *[
                c
                for n in range(0, 200, 40)
                for c in ((b"kiwi", bytes(10)), (b"data", _I16[n : n + 40]))
            ],
        ),
        2**15,
    ),
    "a.sigmf": (
        tar_of({"a/a.sigmf-data": _I16, "a/a.sigmf-meta": sigmf_metadata("ci16_le")}),
        2**15,
    ),
    "plain.txt": (_text("{i} {q}"), 1),
    "indexed.txt": (_text("  {n}\t{i}.0\t{q}.0"), 1),
    "header.csv": (_text("{t},{i},{q}", "Capture of 3 May\n\ntime,I,Q\n", "\r\n", "utf-8-sig"), 1),
    "swapped.CSV": (_text("{q},{i}", "Imag (V),Real (V)\n"), 1),
    "german.csv": (_text("{i},0;{q},0;\n;;", "I;Q\n"), 1),
    "quoted.csv": (_text('"{i},0","{q},0"'), 1),
    "wide.txt": (_text("{i}\t{q}", "", "\r\n", "utf-16"), 1),
    "line.txt": (_text("{i}, {q}", end=","), 1),
    "scope.txt": (_text("{i}, {q}, 1, 2,", "TEXTU\n"), 1),
    "complex.csv": (_text("{i}{q:+}i", "# from MATLAB\n"), 1),
    "text.dat": (_text("{i} {q}"), 1),
}
