/* Core NATS with `verbose` off, as its client libraries run it: a publish is not acknowledged. */
#include "tests/bench/load/client.h"

static size_t measure(Text input)
{
    return wire_measure_lines(input, input.data[0] == 'M' ? 2 : 1);
}

static bool read_message(Client *client, Text rest)
{
    uint64_t key = 0;
    uint64_t len = 0;
    uint64_t value = 0;
    if (wire_skip(&rest, TEXT("MSG "))) {
        uint64_t subscription = 0;
        return wire_read_after(&rest, TEXT("key:"), &key) &&
               wire_read_after(&rest, TEXT(" "), &subscription) &&
               wire_read_after(&rest, TEXT(" "), &len) &&
               wire_read_after(&rest, TEXT("\r\n"), &value) && text_equal(rest, TEXT("\r\n")) &&
               client_got_delivery(client, key, value);
    }
    if (text_equal(rest, TEXT("PING\r\n"))) {
        buf_add(&client->out, TEXT("PONG\r\n"));
        client_flush(client);
        return true;
    }
    return text_starts(rest, TEXT("INFO ")) ||
           (text_equal(rest, TEXT("PONG\r\n")) && client_got_reply(client));
}

const Dialect dialect_nats = {
    .name = "nats",
    .greeting = "CONNECT {\"verbose\":false,\"pedantic\":false}\r\n",
    .forms[REQUEST_PING] = "PING\r\n",
    .forms[REQUEST_PUBLISH] = "PUB %k %n\r\n%v\r\n",
    .forms[REQUEST_SUBSCRIBE] = "SUB %k %v\r\n",
    .measure = measure,
    .read = read_message,
    .answers_only_pings = true,
};
