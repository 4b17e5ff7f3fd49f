/* What a line on the wire may look like, and what to tell a person whose line is not JSON. */
#ifndef PROTO_FRAME_H
#define PROTO_FRAME_H

#include "proto/buf.h"

/* The line without a leading byte-order mark and surrounding white space. */
Text frame_trim(Text line);

/* Whether a trimmed line, or the start of a long one, is an HTTP request line or Host header. */
bool frame_is_http(Text line);

/* Appends why `line` is not one JSON object. `fault` is the offset where the scanner stopped. */
void frame_explain(Buf *out, Text line, size_t fault);

#endif
