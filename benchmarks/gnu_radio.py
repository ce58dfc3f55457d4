"""GNU Radio's decoder and OFDM receiver. The system's Python runs this file, and it prints the
work done a second of CPU time, all threads counted, and the share of it that was wrong."""

import sys
import time
from typing import Any

import numpy as np
from gnuradio import blocks, digital, fec, gr


def run(*chain: Any) -> float:
    """Return the CPU time until the graph falls idle: one with a feedback loop never ends."""
    graph = gr.top_block()
    graph.connect(*chain)
    started, before = time.process_time(), -1.0
    graph.start()
    while time.process_time() - before > 0.005:
        before = time.process_time()
        time.sleep(0.2)
    graph.stop()
    graph.wait()
    return before - started


def viterbi(path: str) -> tuple[float, float]:
    with np.load(path) as file:
        soft, bits = file["soft"], file["bits"]
    decoder = fec.cc_decoder.make(bits.shape[1], 7, 2, [109, 79], 0, -1, fec.CC_TERMINATED, False)
    source = blocks.vector_source_b((soft // 2 + 128).clip(0, 255).ravel().tolist())
    sink = blocks.vector_sink_b(1, bits.size)
    cpu_s = run(source, fec.decoder(decoder, 1, 1), sink)
    decoded = np.array(sink.data(), np.uint8)
    return decoded.size / cpu_s, float(np.mean(decoded != bits.ravel()[: decoded.size]))


def ofdm() -> tuple[float, float]:
    """Its own frames: 64 carriers and 50 symbols of 8-PSK, the densest mapping that it offers."""
    rng, size, frames = np.random.default_rng(1), 50 * 48 * 3 // 8 - 4, 100
    sent, sink = rng.integers(0, 256, size * frames), blocks.vector_sink_c()
    transmitter = digital.ofdm_tx(packet_length_tag_key="length", bps_payload=3)
    transmitter.set_min_output_buffer(2**16)  # a whole frame must fit
    run(
        blocks.vector_source_b(sent.tolist()),
        blocks.stream_to_tagged_stream(1, 1, size, "length"),
        transmitter,
        sink,
    )
    bursts = np.array(sink.data(), complex).reshape(frames, -1)
    samples = np.pad(bursts / bursts.std(), ((0, 1), (400, 0))).ravel()
    samples *= np.exp(2j * np.pi * 0.05 / 64 * np.arange(samples.size))
    samples += rng.standard_normal(2 * samples.size).view(complex) * 10 ** (-28 / 20)
    sink = blocks.vector_sink_b()
    cpu_s = run(blocks.vector_source_c(samples.tolist()), digital.ofdm_rx(bps_payload=3), sink)
    right = {packet.tobytes() for packet in np.array(sink.data(), np.int64).reshape(-1, size)}
    wrong = sum(packet.tobytes() not in right for packet in sent.reshape(-1, size))
    return samples.size / cpu_s, wrong / frames


if __name__ == "__main__":
    print(*(viterbi(sys.argv[1]) if sys.argv[1:] else ofdm()))
