#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/log_output.h"

enum { LINES = 3000, LINE_LENGTH = 1000, LINES_IN_BACKLOG = 1024 };

static unsigned long number_in(const char *line)
{
    return strtoul(line + strlen("picket: "), NULL, 10);
}

static void lines_beyond_the_backlog_are_counted(void **unused)
{
    int ends[2], saved = dup(STDERR_FILENO);
    char line[2 * LINE_LENGTH];
    unsigned long kept = 0, lost = 0;
    FILE *reader;

    (void)unused;
    assert_true(pipe(ends) == 0 && dup2(ends[1], STDERR_FILENO) >= 0);
    for (int i = 0; i < LINES; i++) {
        (void)snprintf(line, sizeof line, "%0*d", LINE_LENGTH, i);
        log_output(line);
    }
    reader = fdopen(ends[0], "r");
    while (kept + lost < LINES && fgets(line, sizeof line, reader)) {
        if (strstr(line, "lines were lost"))
            lost += number_in(line);
        else
            assert_int_equal(number_in(line), kept++ + lost);
    }
    dup2(saved, STDERR_FILENO);
    assert_true(kept > LINES_IN_BACKLOG && lost > 0);
    assert_int_equal(kept + lost, LINES);
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(lines_beyond_the_backlog_are_counted)};

    return cmocka_run_group_tests(tests, NULL, NULL);
}
