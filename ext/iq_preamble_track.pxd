from .demap cimport Points
from .fft cimport Fft
from .iq_preamble_windows cimport Body, Estimate
from .memory cimport Arena
from .qam cimport Modulation
from .simd cimport cvec, vec
from .stream cimport Frame

cdef enum:
    GROUP = 8  # symbols whose windows are placed at once, whatever the number of lanes

cdef enum:
    PHASE, RATE, CLOCK, STATES

# The pilots or the data carriers, and how much they can tell of a turn.
cdef struct Carriers:
    int first  # vector of a row
    int end
    double information
    double centre
    double leverage

# The rotation of carrier k is phase + slope*k, in cycles.
cdef struct Turn:
    double phase
    double slope


cdef class SymbolTracker:
    cdef Arena arena
    cdef Fft fft
    cdef Modulation modulation
    cdef int n_fft
    cdef int spacing
    cdef int symbols
    cdef int active
    cdef int order
    cdef int vectors  # in a row
    cdef bint tracks
    cdef double centre
    cdef int* places
    cdef vec* carriers
    cdef vec* pilot_values
    cdef cvec* responses
    cdef float* clean
    cdef cvec* lanes
    cdef cvec* grid
    cdef Points points

    cdef cvec* channel
    cdef cvec* inverse
    cdef vec* weights
    cdef Carriers data
    cdef Carriers pilots
    cdef int slips[GROUP]
    cdef double state[STATES]
    cdef double covariance[STATES][STATES]
    cdef double complex mistaken
    cdef double mistaken_variance

    cdef void demodulate(
        self, Body body, const Estimate* estimate, const double complex* weights, Frame* frame
    ) noexcept nogil
    cdef void start(self, const Estimate* estimate, const double complex* weights) noexcept nogil
    cdef void weigh(self, Carriers* group, double noise, double half_spacing) noexcept nogil
    cdef void transform(
        self, Body body, const Estimate* estimate, int first_row, const int* slips
    ) noexcept nogil
    cdef void equalise(
        self, cvec* row, Carriers group, Turn turn, double complex tx_image
    ) noexcept nogil
    cdef void track(self, int index, Turn turn, const Estimate* estimate) noexcept nogil
    cdef void predict(self, double symbols) noexcept nogil
    cdef void allow_for_jump(self, double pilot_turns) noexcept nogil
    cdef Turn observe(self, Carriers group, vec turns, vec tilts, double lever) noexcept nogil
    cdef void learn(
        self, double of_phase, double of_clock, double surprise, double precision
    ) noexcept nogil
