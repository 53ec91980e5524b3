/* Standard error, for callers that must not wait: a reader that stalls would stop their loop. */
#pragma once

/* From any thread. Lines that the reader has no room for wait in memory, up to a limit. */
void log_output(const char *text);
