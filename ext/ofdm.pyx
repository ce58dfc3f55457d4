"""The receiver of the ofdm scheme: uncoded frames, scored against a known payload."""

from .demap cimport Points, Score, payload_match, score_payload, score_points
from .grid cimport cleaned, rotation
from .layout cimport Corrections, all_corrections
from .payload cimport frame_counters
from .qam cimport Modulation, modulation_of
from .samples cimport Span
from .simd cimport cvec, power, scale, splat, spread, subtract, times, total, vec, zeros
from .stream cimport OK, UNMATCHED, Frame, Stream

cdef enum:
    MATCH_POINTS = 384  # enough to tell the frames of a payload apart at any SNR that finds them

cdef float SURE_MATCH = 6.5  # standard deviations
cdef float LIKELY_MATCH = 4.5


cdef class OfdmStream(Stream):
    """With payload_frames of 0 the payload is unknown, and EVM is against the nearest points."""

    cdef Modulation modulation
    cdef Corrections corrections
    cdef bint corrects_all
    cdef unsigned int seed
    cdef long long payload_frames
    cdef long long frame_period
    cdef long long last_start
    cdef long long last_index

    def __init__(
        self, layout, int bits, dict corrections, unsigned int seed, long long payload_frames,
        long long frame_period
    ):
        super().__init__(layout)
        self.modulation = modulation_of(bits)
        self.corrections = corrections
        self.corrects_all = all(corrections.values())
        self.seed = seed
        self.payload_frames = payload_frames
        self.frame_period = frame_period

    cdef bint decode(self) noexcept nogil:
        cdef int rows = self.tables.max_rows, first_row = self.tables.preamble_rows
        # Counting a frame that the recording cuts would blame the link for the cut.
        if self.found.start < -self.tables.n_fft // 8 or self.is_cut(rows):
            self.resume_after(first_row)
            return True
        if not self.has(self.found.start + self.demodulator.reach(rows)):
            return False

        cdef Span span = self.samples.at(self.found.start)
        cdef Frame frame = self.new_frame()
        self.demodulator.estimate(span, self.found, rows, all_corrections())
        self.measure(&frame)
        cdef bint whole = self.ends_in_place()
        if not self.corrects_all:
            self.demodulator.estimate(span, self.found, rows, self.corrections)
        self.demodulator.equalise(first_row, self.modulation, self.corrections)

        cdef Points points = self.data_points(first_row)
        cdef Score score
        if self.payload_frames:
            self.identify(points, &frame)
            score = score_payload(
                points, frame_counters(self.seed, frame.payload_index), self.modulation
            )
            frame.bits = <long long>points.rows * self.tables.data_columns * self.modulation.bits
        else:
            score = score_points(points, NULL, self.modulation)
        frame.error_energy, frame.sent_energy = score.error_energy, score.sent_energy
        frame.bit_errors = score.bit_errors
        self.frames.append(&frame, sizeof(frame))
        self.keep_constellation(points)
        # After lost samples the next frame starts before this one should have ended.
        self.resume_after(rows if whole else first_row)
        return True

    cdef bint ends_in_place(self) noexcept nogil:
        """Return whether the pilots of the last rows are where they should be."""
        cdef int rows = self.tables.max_rows, row, column, index
        cdef cvec rx_image = spread(self.demodulator.model.rx_image), expected, received
        cdef vec error = splat(0), energy = splat(0)
        for row in range(rows - 2, rows):
            for column in range(self.tables.data_vectors, self.tables.vectors):
                index = row * self.tables.vectors + column
                expected = times(
                    times(self.demodulator.model.channel[column], self.tables.reference[index]),
                    rotation(self.demodulator.model, row, self.tables.carriers[column]),
                )
                received = cleaned(self.demodulator.grid, index, rx_image, zeros())
                energy = energy + power(scale(expected, self.tables.active[column]))
                error = error + power(
                    scale(subtract(received, expected), self.tables.active[column])
                )
        return total(error) < 0.25 * total(energy)

    cdef void identify(self, Points points, Frame* frame) noexcept nogil:
        """Find which frame of the payload this is, trying first the one that is due."""
        cdef long long elapsed = frame.start - self.last_start + self.frame_period // 2
        cdef long long due = (self.last_index + elapsed // self.frame_period) % self.payload_frames
        cdef long long tried, index
        cdef float match, best = LIKELY_MATCH
        points.rows = min(points.rows, max(MATCH_POINTS // self.tables.data_columns, 1))
        frame.payload_index, frame.status = due, UNMATCHED
        for tried in range(self.payload_frames):
            index = (due + tried) % self.payload_frames
            match = payload_match(
                points,
                self.demodulator.model.channel,
                frame_counters(self.seed, index),
                self.modulation,
            )
            if match > best:
                best, frame.payload_index, frame.status = match, index, OK
                self.last_start, self.last_index = frame.start, index
                if match > SURE_MATCH:
                    break
