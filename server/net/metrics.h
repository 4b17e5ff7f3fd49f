/* The daemon's figures in Prometheus's text format. */
#ifndef NET_METRICS_H
#define NET_METRICS_H

#include "server/net/net.h"

void metrics_count_tick(TickStats *stats, int64_t duration_ns);
void metrics_write(Buf *out, const Net *net);

#endif
