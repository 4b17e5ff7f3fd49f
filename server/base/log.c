#include "server/base/log.h"

#include "proto/buf.h"

#include <stdarg.h>
#include <stdio.h>
#include <time.h>

const char *const log_level_names[] = {"debug", "info", "warn", "error", NULL};

static LogLevel threshold = LEVEL_INFO;

void log_set_level(LogLevel level)
{
    threshold = level;
}

static void add_escaped(Buf *line, Text text)
{
    while (text.len > 0) {
        uint32_t point = 0;
        size_t size = text_decode(text, &point);
        if (size == 0 || point < ' ' || (point >= 0x7F && point <= 0x9F)) {
            buf_printf(line, "\\x%02x", (unsigned char)text.data[0]);
            size = 1;
        } else {
            buf_add(line, (Text){text.data, size});
        }
        text = text_from(text, size);
    }
}

void log_write(LogLevel level, const char *format, ...)
{
    if (level < threshold) {
        return;
    }
    char message[2048];
    va_list args;
    va_start(args, format);
    vsnprintf(message, sizeof(message), format, args);
    va_end(args);

    struct timespec now;
    struct tm parts;
    char stamp[32];
    clock_gettime(CLOCK_REALTIME, &now);
    strftime(stamp, sizeof(stamp), "%Y-%m-%dT%H:%M:%S", gmtime_r(&now.tv_sec, &parts));
    Buf line = {0};
    buf_printf(&line, "%s.%03ldZ %s ", stamp, now.tv_nsec / 1000000, log_level_names[level]);
    add_escaped(&line, text_of(message));
    buf_add_char(&line, '\n');
    fwrite(line.data, 1, line.len, stderr);
    buf_free(&line);
}
