/* What the stand-in radios share: their settings, their log, and carriers in noise.
 * The including file defines PREFIX, with which its environment variables begin.
 */
#define _POSIX_C_SOURCE 200809L
#include <complex.h>
#include <math.h>
#include <stdatomic.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#define SETTING(name, fallback) env(PREFIX name, fallback)

enum { MAX_CARRIERS = 64 };

typedef struct {
    int count;
    double complex phase[MAX_CARRIERS], turn[MAX_CARRIERS];
} Carriers;

static atomic_llong served;  /* bytes */

static const char *env(const char *name, const char *fallback) {
    const char *value = getenv(name);
    return value && *value ? value : fallback;
}

static double now(void) {
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return t.tv_sec + t.tv_nsec / 1e9;
}

static void note(const char *name, long long value) {
    const char *path = SETTING("LOG", NULL);
    FILE *log = path ? fopen(path, "a") : NULL;
    if (!log) return;
    fprintf(log, "%s %lld %lld\n", name, value, (long long)served);
    fclose(log);
}

/* One step of noise: the sum of eight random bytes is close to Gaussian, with an rms of 209. */
static double noise(uint64_t *random) {
    uint64_t x = *random += 0x9e3779b97f4a7c15;  /* SplitMix64 */
    x = (x ^ x >> 30) * 0xbf58476d1ce4e5b9;
    x = (x ^ x >> 27) * 0x94d049bb133111eb;
    x ^= x >> 31;
    x = (x & 0x00ff00ff00ff00ff) + (x >> 8 & 0x00ff00ff00ff00ff);
    return ((int)(x * 0x0001000100010001 >> 48) - 1020) * (1.0 / 209);
}

/* The CARRIERS within a width around a tuning, as they are at the time t. */
static Carriers carriers_at(double freq, double width, double t, double rate) {
    Carriers in = {0};
    double hz, amplitude;
    int used;
    const char *list = SETTING("CARRIERS", "");
    while (in.count < MAX_CARRIERS && sscanf(list, "%lf:%lf%n", &hz, &amplitude, &used) == 2) {
        list += used + (list[used] == ',');
        if (fabs(hz - freq) >= width / 2) continue;
        in.phase[in.count] = amplitude * cexp(2 * I * acos(-1) * fmod((hz - freq) * t, 1));
        in.turn[in.count++] = cexp(2 * I * acos(-1) * (hz - freq) / rate);
    }
    return in;
}

static double complex next_sample(Carriers *in) {
    double complex sum = 0;
    for (int c = 0; c < in->count; c++) sum += in->phase[c], in->phase[c] *= in->turn[c];
    return sum;
}
