/* The log: one line for each entry, on standard error. */
#ifndef BASE_LOG_H
#define BASE_LOG_H

typedef enum {
    LEVEL_DEBUG,
    LEVEL_INFO,
    LEVEL_WARN,
    LEVEL_ERROR
} LogLevel;

/* By level, ending with NULL. */
extern const char *const log_level_names[];

void log_set_level(LogLevel level);

/* Control characters are escaped, so users' text can neither forge a line nor drive a terminal. */
__attribute__((format(printf, 2, 3))) void log_write(LogLevel level, const char *format, ...);

#endif
