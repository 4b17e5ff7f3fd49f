/* With computeds, key number `keys + n` is twice key n, and is the one that is watched. */
#include "tests/bench/load/work.h"

#include <err.h>
#include <inttypes.h>

enum {
    SET_UP_AT_ONCE = 512
};

typedef struct {
    Loop *loop;
    Client *writer;
    uint64_t first_watched;
    uint64_t *due; /* by written key: the value that must be delivered, or 0 */
    uint64_t due_count;
    uint64_t sent;
    uint64_t random;
} Watched;

static void check_delivery(Client *client, uint64_t key, uint64_t value)
{
    Watched *watched = client->work;
    uint64_t written = key - watched->first_watched;
    if (written >= watched->loop->options->active || value == 0 || value != watched->due[written]) {
        errx(1, "key %" PRIu64 " came with %" PRIu64 ", which was not due", key, value);
    }
    watched->due[written] = 0;
    watched->due_count--;
}

static void send_batch(Watched *watched)
{
    const Options *options = watched->loop->options;
    while (watched->due_count < options->depth) {
        uint64_t key = work_random(&watched->random, options->active);
        if (watched->due[key] == 0) {
            uint64_t value = WIRE_FIRST_VALUE + ++watched->sent;
            watched->due[key] = options->computed ? 2 * value : value;
            watched->due_count++;
            client_ask(watched->writer, REQUEST_PUBLISH, key, value);
        }
    }
    client_flush(watched->writer);
    while (watched->due_count > 0 || watched->writer->pending > 0) {
        loop_poll(watched->loop);
    }
}

static uint64_t send_batches(void *work)
{
    Watched *watched = work;
    uint64_t before = watched->sent;
    do {
        send_batch(watched);
    } while (meter_is_running());
    return watched->sent - before;
}

static void ask_for_each_key(Client *client, Request request, uint64_t first_key)
{
    for (uint64_t i = 0; i < client->loop->options->keys; i++) {
        client_ask(client, request, first_key + i, request == REQUEST_SET ? WIRE_FIRST_VALUE : i);
        if (client->pending == SET_UP_AT_ONCE) {
            client_finish(client);
        }
    }
    client_finish(client);
}

void work_watched(Loop *loop)
{
    const Options *options = loop->options;
    if (options->depth > options->active || options->active > options->keys) {
        errx(2, "depth must be at most active, and active at most keys");
    }
    Watched watched = {.loop = loop, .writer = client_open(loop)};
    watched.due = mem_zalloc(options->active * sizeof(*watched.due));
    ask_for_each_key(watched.writer, REQUEST_SET, 0);
    if (options->computed) {
        watched.first_watched = options->keys;
        ask_for_each_key(watched.writer, REQUEST_DOUBLE, watched.first_watched);
    }
    Client *subscriber = client_open(loop);
    subscriber->handlers.delivery = check_delivery;
    subscriber->work = &watched;
    ask_for_each_key(subscriber, REQUEST_SUBSCRIBE, watched.first_watched);
    client_open_many(loop, options->idle);
    meter_run(options, send_batches, &watched);
    mem_free(watched.due);
}
