/* A stand-in for libairspy, with all that SoapySDR's module calls: an Airspy Mini that gives
 * floats. fake_receiver.h lists the FAKE_AIRSPY_ variables.
 */
#define PREFIX "FAKE_AIRSPY_"
#define BUFFER 65536
#include "fake_receiver.h"

enum { FLOAT_IQ = 0, SERIAL = 0xb2 };
static const uint32_t RATES[] = {6000000, 3000000};

typedef struct { Receiver *r; void *context; float *samples; int count; uint64_t dropped; int type; } Transfer;

/* The real library filters and halves what its converter gives, so an overload shows as blurred
 * rails that peak near 0.57. An all-pass filter does the same here.
 */
static int deliver(Receiver *r) {
    static float samples[2 * BUFFER];
    float before[2] = {0}, after[2] = {0};
    for (int i = 0; i < 2 * BUFFER; i += 2)
        for (int q = 0; q < 2; q++) {
            float x = limited(r->heard[i + q], -128, 128) / 256;
            samples[i + q] = after[q] = before[q] + 0.1f * (x - after[q]);
            before[q] = x;
        }
    served += sizeof samples;
    return r->callback(&(Transfer){r, r->context, samples, BUFFER, 0, FLOAT_IQ});
}

/* Enumeration */

void airspy_lib_version(uint32_t *version) { memcpy(version, (uint32_t[]){1, 0, 10}, 3 * sizeof *version); }

int airspy_list_devices(uint64_t *serials, int most) {
    if (serials && most && present()) *serials = SERIAL;
    return present();
}

int airspy_open(Receiver **out) { return open_receiver(out); }
int airspy_open_sn(Receiver **out, uint64_t serial) { return serial == SERIAL ? open_receiver(out) : NOT_FOUND; }
int airspy_close(Receiver *r) { return close_receiver(r); }

/* Settings */

int airspy_get_samplerates(Receiver *r, uint32_t *out, uint32_t count) {
    if (count) memcpy(out, RATES, count * sizeof *RATES);
    else *out = sizeof RATES / sizeof *RATES;
    return 0;
}

int airspy_set_samplerate(Receiver *r, uint32_t hz) {
    return hz == RATES[0] || hz == RATES[1] ? set(r, "rate", r->rate = hz) : INVALID;
}

int airspy_set_sample_type(Receiver *r, int type) { return type == FLOAT_IQ ? 0 : (abort(), INVALID); }
int airspy_set_freq(Receiver *r, uint32_t hz) { return tune(r, hz); }
int airspy_set_lna_gain(Receiver *r, uint8_t step) { return set(r, "LNA", step); }
int airspy_set_mixer_gain(Receiver *r, uint8_t step) { return set(r, "MIX", step); }
int airspy_set_vga_gain(Receiver *r, uint8_t step) { return set(r, "VGA", step); }
int airspy_set_lna_agc(Receiver *r, uint8_t on) { return set(r, "agc", on); }
int airspy_set_mixer_agc(Receiver *r, uint8_t on) { return set(r, "agc", on); }
int airspy_set_rf_bias(Receiver *r, uint8_t on) { return set(r, "bias_tee", on); }
int airspy_set_packing(Receiver *r, uint8_t on) { return set(r, "packing", on); }

/* Streaming */

int airspy_start_rx(Receiver *r, int (*callback)(void *), void *context) { return start(r, callback, context); }
int airspy_stop_rx(Receiver *r) { return stop(r); }
int airspy_is_streaming(Receiver *r) { return r->streaming; }
