/* A stand-in for libhackrf, with all that SoapySDR's module calls. fake_receiver.h lists the
 * FAKE_HACKRF_ variables. Gains and the filter are rounded or rejected as the real one does it.
 */
#define PREFIX "FAKE_HACKRF_"
#define BUFFER 131072
#include "fake_receiver.h"

typedef struct { char **serials; int *boards, *indices, count; void **usb; int usb_count; } List;
typedef struct { Receiver *r; int8_t *buffer; int size, valid; void *rx_context, *tx_context; } Transfer;

static int deliver(Receiver *r) {
    static int8_t buffer[2 * BUFFER];
    for (int i = 0; i < 2 * BUFFER; i++) buffer[i] = (int)limited(r->heard[i] + 128.5f, 0, 255) - 128;
    served += sizeof buffer;
    return r->callback(&(Transfer){r, buffer, sizeof buffer, sizeof buffer, r->context, NULL});
}

/* Enumeration */

int hackrf_init(void) { return 0; }
int hackrf_exit(void) { return 0; }
const char *hackrf_error_name(int code) { return code == INVALID ? "invalid parameter" : "USB error"; }
const char *hackrf_board_id_name(int id) { return "HackRF One"; }
int hackrf_board_id_read(Receiver *r, uint8_t *id) { return *id = 2, 0; }
int hackrf_version_string_read(Receiver *r, char *text, uint8_t size) { return strcpy(text, "pretend"), 0; }
int hackrf_si5351c_read(Receiver *r, uint16_t at, uint16_t *value) { return *value = 0x51, 0; }

int hackrf_board_partid_serialno_read(Receiver *r, uint32_t *part_and_serial) {
    memcpy(part_and_serial, (uint32_t[]){1, 2, 0, 0, 0, 0xa1}, 6 * sizeof(uint32_t));
    return 0;
}

List *hackrf_device_list(void) {
    List *list = calloc(1, sizeof *list);
    list->count = present();
    return list;
}

void hackrf_device_list_free(List *list) { free(list); }
int hackrf_device_list_open(List *list, int index, Receiver **out) { return open_receiver(out); }
int hackrf_open_by_serial(const char *serial, Receiver **out) { return open_receiver(out); }
int hackrf_close(Receiver *r) { return close_receiver(r); }

/* Settings */

uint32_t hackrf_compute_baseband_filter_bw(uint32_t most_hz) {
    static const int khz[] = {1750, 2500, 3500, 5000, 5500, 6000, 7000, 8000,
                              9000, 10000, 12000, 14000, 15000, 20000, 24000, 28000};
    int i = sizeof khz / sizeof *khz - 1;
    while (i && 1000u * khz[i] > most_hz) i--;
    return 1000 * khz[i];
}

uint32_t hackrf_compute_baseband_filter_bw_round_down_lt(uint32_t hz) {
    return hackrf_compute_baseband_filter_bw(hz - 1);
}

int hackrf_set_baseband_filter_bandwidth(Receiver *r, uint32_t hz) {
    return set(r, "filter", r->filter = hackrf_compute_baseband_filter_bw(hz));
}

int hackrf_set_sample_rate(Receiver *r, double hz) {
    return set(r, "rate", r->rate = hz) ?: hackrf_set_baseband_filter_bandwidth(r, 0.75 * hz);
}

int hackrf_set_freq(Receiver *r, uint64_t hz) { return tune(r, hz); }
int hackrf_set_lna_gain(Receiver *r, uint32_t db) { return db > 40 ? INVALID : set(r, "LNA", db & ~7); }
int hackrf_set_vga_gain(Receiver *r, uint32_t db) { return db > 62 ? INVALID : set(r, "VGA", db & ~1); }
int hackrf_set_amp_enable(Receiver *r, uint8_t on) { return set(r, "AMP", 14 * on); }
int hackrf_set_antenna_enable(Receiver *r, uint8_t on) { return set(r, "bias_tee", on); }

/* Streaming. A sensor that transmits is a fault that no test may miss. */

int hackrf_start_rx(Receiver *r, int (*callback)(void *), void *context) { return start(r, callback, context); }
int hackrf_stop_rx(Receiver *r) { return stop(r); }
int hackrf_is_streaming(Receiver *r) { return r->streaming ? 1 : -1003; }
int hackrf_set_txvga_gain(void) { abort(); }
int hackrf_start_tx(void) { abort(); }
int hackrf_stop_tx(void) { abort(); }
