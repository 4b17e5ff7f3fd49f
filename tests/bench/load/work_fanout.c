/* A value is WIRE_FIRST_VALUE + version * keys + key, so it tells which write it came from. */
#include "tests/bench/load/work.h"

#include <err.h>
#include <inttypes.h>
#include <stdlib.h>

typedef struct {
    Loop *loop;
    Client *writer;
    uint64_t version; /* the last one sent */
    uint64_t *held;   /* versions, by subscriber and key */
    uint64_t behind;  /* how many of those are not the last */
    uint64_t deliveries;
    int64_t caught_up_at;
    VEC(int64_t) waits;
} Fanout;

static void check_delivery(Client *client, uint64_t key, uint64_t value)
{
    Fanout *fanout = client->work;
    uint64_t keys = fanout->loop->options->keys;
    uint64_t version = (value - WIRE_FIRST_VALUE) / keys;
    if ((value - WIRE_FIRST_VALUE) % keys != key || version > fanout->version) {
        errx(1, "key %" PRIu64 " came with %" PRIu64 ", which was not written to it", key, value);
    }
    uint64_t *held = &fanout->held[client->index * keys + key];
    if (fanout->loop->dialect->coalesces ? version <= *held : version != *held + 1) {
        errx(1, "version %" PRIu64 " of key %" PRIu64 " came after version %" PRIu64, version, key,
             *held);
    }
    *held = version;
    fanout->deliveries++;
    if (version == fanout->version && --fanout->behind == 0) {
        fanout->caught_up_at = meter_now_ns();
    }
}

static void send_burst(Fanout *fanout)
{
    const Options *options = fanout->loop->options;
    for (uint64_t i = 0; i < options->burst; i++) {
        fanout->version++;
        for (uint64_t key = 0; key < options->keys; key++) {
            uint64_t value = WIRE_FIRST_VALUE + fanout->version * options->keys + key;
            client_ask(fanout->writer, REQUEST_PUBLISH, key, value);
        }
    }
    fanout->behind = options->subscribers * options->keys;
    int64_t sent_at = meter_now_ns();
    client_flush(fanout->writer);
    while (fanout->behind > 0 || fanout->writer->pending > 0) {
        loop_poll(fanout->loop);
    }
    VEC_PUSH(fanout->waits, fanout->caught_up_at - sent_at);
}

static uint64_t send_bursts(void *work)
{
    Fanout *fanout = work;
    fanout->waits.len = 0;
    fanout->deliveries = 0;
    do {
        send_burst(fanout);
    } while (meter_is_running());
    return fanout->deliveries;
}

static int compare_waits(const void *first, const void *second)
{
    int64_t a = *(const int64_t *)first;
    int64_t b = *(const int64_t *)second;
    return (a > b) - (a < b);
}

void work_fanout(Loop *loop)
{
    const Options *options = loop->options;
    /* The writer connects first for every peer, in case one serves its clients in that order. */
    Fanout fanout = {.loop = loop, .writer = client_open(loop)};
    fanout.held = mem_zalloc(options->subscribers * options->keys * sizeof(*fanout.held));
    Client **subscribers = client_open_many(loop, options->subscribers);
    for (size_t i = 0; i < options->subscribers; i++) {
        Client *client = subscribers[i];
        client->handlers.delivery = check_delivery;
        client->work = &fanout;
        client->index = i;
        for (uint64_t key = 0; key < options->keys; key++) {
            client_ask(client, REQUEST_SUBSCRIBE, key, key);
        }
        client_ask_for_receipt(client);
    }
    for (size_t i = 0; i < options->subscribers; i++) {
        client_finish(subscribers[i]);
    }
    meter_run(options, send_bursts, &fanout);
    qsort(fanout.waits.at, fanout.waits.len, sizeof(*fanout.waits.at), compare_waits);
    meter_report("median_ns", fanout.waits.at[fanout.waits.len / 2]);
    meter_report("p99_ns", fanout.waits.at[fanout.waits.len * 99 / 100]);
    VEC_FREE(fanout.waits);
    mem_free(fanout.held);
}
