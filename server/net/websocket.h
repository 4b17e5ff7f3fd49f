/* The line protocol over WebSocket, framed by wslay. A message from the client holds one or more
 * lines; each line to it is one text message. Private to net/. */
#ifndef NET_WEBSOCKET_H
#define NET_WEBSOCKET_H

#include "server/net/connection.h"

/* Answers the upgrade, and begins the session. `key` is Sec-WebSocket-Key. */
void websocket_accept(Connection *connection, Text key);

/* Unwraps bytes from the socket into the connection's input. */
void websocket_receive(Connection *connection, Text bytes);

/* Wraps the session's lines into its output, with a close frame if it is closing. */
void websocket_send(Connection *connection);

/* Accepts NULL. */
void websocket_free(WebSocket *websocket);

#endif
