#include "base/log.h"

#include <stdarg.h>
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>
#include <time.h>

enum { LIMITED_LINES_PER_SECOND = 20, C1_LEAD_BYTE = 0xc2, C1_LAST = 0x9f };

void error_set(struct error *error, const char *format, ...)
{
    /* Through a copy, so that the old text may be one of the arguments. */
    struct error next;
    va_list arguments;

    va_start(arguments, format);
    (void)vsnprintf(next.text, sizeof next.text, format, arguments);
    va_end(arguments);
    *error = next;
}

void mask_control_characters(char *text)
{
    for (unsigned char *c = (unsigned char *)text; *c; c++) {
        if (*c == C1_LEAD_BYTE && c[1] && c[1] <= C1_LAST)
            c[0] = c[1] = '?';
        else if (*c < ' ' || *c == '\x7f')
            *c = '?';
    }
}

__attribute__((format(printf, 1, 0))) static void write_line(const char *format, va_list arguments)
{
    struct error line;

    (void)vsnprintf(line.text, sizeof line.text, format, arguments);
    mask_control_characters(line.text);
    (void)fprintf(stderr, "picket: %s\n", line.text);
}

void log_line(const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    write_line(format, arguments);
    va_end(arguments);
}

static bool is_within_limit(void)
{
    static _Atomic time_t second;
    static atomic_uint lines;
    time_t now = time(NULL);

    if (atomic_exchange(&second, now) != now) {
        unsigned before = atomic_exchange(&lines, 0);

        if (before > LIMITED_LINES_PER_SECOND)
            log_line("%u more messages were left out", before - LIMITED_LINES_PER_SECOND);
    }
    return atomic_fetch_add(&lines, 1) < LIMITED_LINES_PER_SECOND;
}

void log_limited(const char *format, ...)
{
    va_list arguments;

    if (!is_within_limit())
        return;
    va_start(arguments, format);
    write_line(format, arguments);
    va_end(arguments);
}

const char *errno_text(int number)
{
    const char *text = strerrordesc_np(number);

    return text ? text : "Unknown error";
}
