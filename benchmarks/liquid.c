/* liquid-dsp's OFDM framer and its receiver, with hard 16-QAM decisions, for peers.py to time. */
#include <complex.h>
#include <liquid/liquid.h>

typedef struct {
    modemcf modem;
    unsigned char *next;
    int symbols_left;
} Decisions;

static int decide(float complex *points, unsigned char *types, unsigned n_fft, void *context) {
    Decisions *decisions = context;
    if (!decisions->symbols_left) return 1;
    for (unsigned carrier = 0, symbol; carrier < n_fft; carrier++) {
        if (types[carrier] != OFDMFRAME_SCTYPE_DATA) continue;
        modemcf_demodulate(decisions->modem, points[carrier], &symbol);
        *decisions->next++ = symbol;
    }
    return --decisions->symbols_left == 0; /* true sends it back to searching */
}

/* Write a frame into each period. sent has room for symbols * n_fft labels a frame. */
int transmit(int n_fft, int cp, int symbols, int period, int frames, const unsigned char *sent,
             float complex *samples) {
    unsigned char types[n_fft];
    float complex points[n_fft];
    unsigned nulls, pilots, data;
    ofdmframe_init_default_sctype(n_fft, types);
    ofdmframe_validate_sctype(types, n_fft, &nulls, &pilots, &data);
    ofdmframegen framer = ofdmframegen_create(n_fft, cp, 0, types);
    modemcf modem = modemcf_create(LIQUID_MODEM_QAM16);
    for (long frame = 0; frame < frames; frame++) {
        const unsigned char *label = sent + frame * symbols * n_fft;
        float complex *place = samples + frame * period + 100 + frame % 200;
        ofdmframegen_reset(framer);
        ofdmframegen_write_S0a(framer, place);
        ofdmframegen_write_S0b(framer, place += n_fft + cp);
        ofdmframegen_write_S1(framer, place += n_fft + cp);
        for (int symbol = 0; symbol < symbols; symbol++) {
            for (int carrier = 0; carrier < n_fft; carrier++)
                if (types[carrier] == OFDMFRAME_SCTYPE_DATA)
                    modemcf_modulate(modem, *label++, points + carrier);
            ofdmframegen_writesymbol(framer, points, place += n_fft + cp);
        }
    }
    modemcf_destroy(modem);
    ofdmframegen_destroy(framer);
    return data * symbols;
}

void receive(int n_fft, int cp, int symbols, int period, int frames, unsigned char *decided,
             float complex *samples) {
    Decisions decisions = {modemcf_create(LIQUID_MODEM_QAM16)};
    ofdmframesync receiver = ofdmframesync_create(n_fft, cp, 0, NULL, decide, &decisions);
    for (long frame = 0; frame < frames; frame++) {
        decisions.next = decided + frame * symbols * n_fft;
        decisions.symbols_left = symbols;
        ofdmframesync_reset(receiver); /* a false lock must not cost it the next frame too */
        ofdmframesync_execute(receiver, samples + frame * period, period);
    }
    ofdmframesync_destroy(receiver);
    modemcf_destroy(decisions.modem);
}
