"""Raw files: samples and nothing else, so that only the name can tell their type."""

import numpy as np

RAW_EXTENSIONS = {
    **dict.fromkeys((".cf32", ".fc32", ".cfile", ".complex"), "cf32_le"),
    **dict.fromkeys((".cf64", ".fc64"), "cf64_le"),
    **dict.fromkeys((".cs16", ".sc16", ".ci16", ".complex32s"), "ci16_le"),
    **dict.fromkeys((".cs32", ".ci32"), "ci32_le"),
    **dict.fromkeys((".cs8", ".sc8", ".ci8", ".complex16s"), "ci8"),
    **dict.fromkeys((".cu8", ".complex16u"), "cu8"),
}
VAGUE_EXTENSIONS = (".dat", ".bin", ".raw", ".iq", ".pcm")


def likely_type(sample: bytes) -> str:
    """Return the type that some of a file's bytes resemble most: a hint, never a decision."""
    octets = np.frombuffer(sample[: len(sample) // 16 * 16], np.uint8)
    if not octets.any():
        return "ci16_le"
    for name, dtype, usual in (("cf64_le", "<f8", "<f4"), ("cf32_le", "<f4", None)):
        # The upper half of a double looks like a float too; its lower half does not.
        if _are_floats(octets, dtype) and not (usual and _are_floats(octets, usual)):
            return name
    # Low bytes are spread evenly, while high bytes stay near the type's zero.
    low, high = (np.abs(octets[n::2].view(np.int8).astype(int)).mean() for n in (0, 1))
    if low > 1.5 * high:
        return "ci16_le"
    if high > 1.5 * low:
        return "ci16_be"
    return "cu8" if high > 64 else "ci8"


def _are_floats(octets: np.ndarray, dtype: str) -> bool:
    with np.errstate(invalid="ignore"):
        sizes = np.abs(octets.view(dtype).astype(np.float64))
        return bool(np.mean((sizes[sizes != 0] > 1e-10) & (sizes[sizes != 0] < 1e7)) > 0.95)
