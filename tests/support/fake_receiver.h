/* One pretend receiver whose library streams from a thread of its own, as libhackrf and libairspy
 * do. The including file defines PREFIX, BUFFER (samples in a transfer) and deliver().
 *
 *   CARRIERS     "HZ:AMPLITUDE,...": it hears noise of 4 steps rms, and those of these that its
 *                tuning and its filter let in (127 is full scale). Unset, there is no such radio.
 *   LOUD_FILE    while this file exists, the carriers are 26 dB stronger
 *   UNPLUG_FILE  unplugged for as long as this file exists; old handles stay dead
 *   TUNE_SECS    how long a retune takes (default 0), while the samples go on
 *   LOG          append "name value bytes_served" for each accepted call
 */
#include "fake_air.h"
#include <pthread.h>

enum { INVALID = -2, NOT_FOUND = -5, USB_ERROR = -1000 };  /* the same in both libraries */

typedef struct {
    atomic_int streaming, lost;
    _Atomic double rate, filter, freq, old_freq, tuned_at;
    pthread_t thread;
    int has_thread;
    int (*callback)(void *transfer);
    void *context;
    float heard[2 * BUFFER];  /* I and Q, in steps, before the converter */
} Receiver;

static atomic_int claimed;

/* Hand r->heard to the callback, and give its answer. */
static int deliver(Receiver *r);

static int present(void) {
    return SETTING("CARRIERS", NULL) && access(SETTING("UNPLUG_FILE", ""), F_OK);
}

static void pause_for(double seconds) {
    if (seconds > 0) nanosleep(&(struct timespec){0, seconds * 1e9}, NULL);
}

static float limited(float x, float low, float high) { return x < low ? low : x > high ? high : x; }

static int set(Receiver *r, const char *name, long long value) {
    if (r->lost) return USB_ERROR;
    note(name, value);
    return 0;
}

static int open_receiver(Receiver **out) {
    if (!present() || claimed) return NOT_FOUND;
    claimed = 1;
    *out = calloc(1, sizeof **out);
    return set(*out, "open", 0);
}

static int tune(Receiver *r, double hz) {
    pause_for(atof(SETTING("TUNE_SECS", "0")));
    r->old_freq = r->freq, r->tuned_at = now(), r->freq = hz;
    return set(r, "freq", hz);
}

static void hear(Receiver *r, size_t from, size_t to, double freq, double t) {
    static uint64_t random;
    double rate = r->rate, gain = access(SETTING("LOUD_FILE", ""), F_OK) ? 1 : 20;
    Carriers in = carriers_at(freq, r->filter ? fmin(r->filter, rate) : rate, t + from / rate, rate);
    for (size_t i = from; i < to; i++) {
        double complex sum = gain * next_sample(&in);
        r->heard[2 * i] = creal(sum) + 4 * noise(&random);
        r->heard[2 * i + 1] = cimag(sum) + 4 * noise(&random);
    }
}

static void *stream(void *receiver) {
    Receiver *r = receiver;
    for (double t = now(); r->streaming; t += BUFFER / r->rate) {
        pause_for(t + BUFFER / r->rate - now());
        size_t old = limited((r->tuned_at - t) * r->rate, 0, BUFFER);
        hear(r, 0, old, r->old_freq, t);
        hear(r, old, BUFFER, r->freq, t);
        r->lost = !present();
        if (r->lost || deliver(r)) r->streaming = 0;
    }
    return NULL;
}

static int start(Receiver *r, int (*callback)(void *), void *context) {
    if (r->lost || r->has_thread || !r->rate) return USB_ERROR;
    r->callback = callback, r->context = context, r->streaming = r->has_thread = 1;
    return pthread_create(&r->thread, NULL, stream, r);
}

static int stop(Receiver *r) {
    r->streaming = 0;
    if (r->has_thread) pthread_join(r->thread, NULL);
    r->has_thread = 0;
    return r->lost ? USB_ERROR : 0;
}

static int close_receiver(Receiver *r) {
    stop(r);
    free(r);
    note("close", 0);
    return claimed = 0;
}
