#include "server/net/websocket.h"

#include <openssl/evp.h>
#include <openssl/sha.h>
#include <stdlib.h>
#include <wslay/wslay.h>

struct WebSocket {
    wslay_event_context_ptr context;
    Text unread;
    bool in_data_frame;
    Buf lines;
};

static ssize_t give_bytes(wslay_event_context_ptr context, uint8_t *room, size_t size, int flags,
                          void *user)
{
    (void)flags;
    Text *unread = &((Connection *)user)->websocket->unread;
    if (unread->len == 0) {
        wslay_event_set_error(context, WSLAY_ERR_WOULDBLOCK);
        return -1;
    }
    size_t count = size < unread->len ? size : unread->len;
    memcpy(room, unread->data, count);
    *unread = text_from(*unread, count);
    return (ssize_t)count;
}

static ssize_t take_bytes(wslay_event_context_ptr context, const uint8_t *data, size_t size,
                          int flags, void *user)
{
    (void)context;
    (void)flags;
    buf_add(&((Connection *)user)->out, (Text){(const char *)data, size});
    return (ssize_t)size;
}

static void on_frame_start(wslay_event_context_ptr context,
                           const struct wslay_event_on_frame_recv_start_arg *frame, void *user)
{
    (void)context;
    ((Connection *)user)->websocket->in_data_frame = !wslay_is_ctrl_frame(frame->opcode);
}

static void on_chunk(wslay_event_context_ptr context,
                     const struct wslay_event_on_frame_recv_chunk_arg *chunk, void *user)
{
    (void)context;
    Connection *connection = user;
    if (connection->websocket->in_data_frame && chunk->data_length > 0) {
        buf_add(&connection->in, (Text){(const char *)chunk->data, chunk->data_length});
    }
}

static void on_message(wslay_event_context_ptr context,
                       const struct wslay_event_on_msg_recv_arg *message, void *user)
{
    (void)context;
    if (!wslay_is_ctrl_frame(message->opcode)) {
        buf_add_char(&((Connection *)user)->in, '\n');
    }
}

static void write_handshake(Buf *out, Text key)
{
    Buf challenge = {0};
    buf_add(&challenge, key);
    buf_add(&challenge, TEXT("258EAFA5-E914-47DA-95CA-C5AB0DC85B11"));
    unsigned char digest[SHA_DIGEST_LENGTH];
    unsigned char accept[2 * SHA_DIGEST_LENGTH];
    SHA1((const unsigned char *)challenge.data, challenge.len, digest);
    EVP_EncodeBlock(accept, digest, sizeof(digest));
    buf_free(&challenge);
    buf_printf(out,
               "HTTP/1.1 101 Switching Protocols\r\nUpgrade: websocket\r\n"
               "Connection: Upgrade\r\nSec-WebSocket-Accept: %s\r\n\r\n",
               accept);
}

void websocket_accept(Connection *connection, Text key)
{
    static const struct wslay_event_callbacks callbacks = {
        .recv_callback = give_bytes,
        .send_callback = take_bytes,
        .on_frame_recv_start_callback = on_frame_start,
        .on_frame_recv_chunk_callback = on_chunk,
        .on_msg_recv_callback = on_message,
    };
    WebSocket *self = mem_zalloc(sizeof(*self));
    if (wslay_event_context_server_init(&self->context, &callbacks, connection) != 0) {
        abort();
    }
    /* Messages stream into the connection's input, where the line limits apply as for TCP. */
    wslay_event_config_set_no_buffering(self->context, 1);
    wslay_event_config_set_max_recv_msg_length(self->context, UINT64_MAX / 2);
    connection->websocket = self;
    /* A message that never ends is not a request. */
    connection->cut_off = true;
    write_handshake(&connection->out, key);
    connection_begin_session(connection, &self->lines);
}

void websocket_receive(Connection *connection, Text bytes)
{
    WebSocket *self = connection->websocket;
    self->unread = bytes;
    connection->broken |= wslay_event_recv(self->context) != 0;
    if (!wslay_event_want_read(self->context)) {
        connection->at_eof = true;
    }
}

void websocket_send(Connection *connection)
{
    enum {
        LINES_KEEP = 16 << 10
    };
    WebSocket *self = connection->websocket;
    Text rest = buf_text(&self->lines);
    for (Text line; text_next_line(&rest, &line);) {
        struct wslay_event_msg message = {WSLAY_TEXT_FRAME, (const uint8_t *)line.data, line.len};
        if (wslay_event_queue_msg(self->context, &message) == 0) {
            connection->broken |= wslay_event_send(self->context) != 0;
        }
    }
    buf_reset(&self->lines, LINES_KEEP);
    if (connection->closing) {
        wslay_event_queue_close(self->context, WSLAY_CODE_NORMAL_CLOSURE, NULL, 0);
    }
    connection->broken |= wslay_event_send(self->context) != 0;
}

void websocket_free(WebSocket *websocket)
{
    if (websocket) {
        wslay_event_context_free(websocket->context);
        buf_free(&websocket->lines);
        mem_free(websocket);
    }
}
