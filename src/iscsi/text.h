/* The key=value text of login and text requests, which may span PDUs in both directions. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#include "base/log.h"

enum { MAX_REQUEST_TEXT = 65536 };

/* Starts as zeros. */
struct text {
    char *bytes;
    size_t length, capacity;
    size_t sent;
    bool failed; /* Memory ran out, and something is missing. */
};

void text_clear(struct text *text);

/* Appends part of a request. False if the whole is too long, or if it has `failed`. */
bool text_gather(struct text *text, const uint8_t *bytes, size_t length);

/* Whether it is a list of pairs, with keys of a legal form and none twice. */
bool text_is_valid(const struct text *text);

/* For valid text: the pair after `pair` (NULL: the first), and the value of a key. Either may be
 * NULL. */
const char *text_next(const struct text *text, const char *pair);
const char *text_find(const struct text *text, const char *key);
bool pair_has_key(const char *pair, const char *key);

void text_add(struct text *text, const char *key, const char *format, ...) PRINTF_LIKE(3);
/* Answers the key of a pair. */
void text_answer(struct text *text, const char *pair, const char *answer);

/* The next piece to send, of at most `limit` bytes. True if more follow. */
bool text_take(struct text *text, size_t limit, const uint8_t **piece, size_t *length);

/* Decimal, or hex after 0x. */
bool text_parse_number(const char *value, uint32_t *number);

/* The index in `ours`, which ends with NULL, of the first of a comma-separated list that is there;
 * or -1. */
int text_choose(const char *offers, const char *const *ours);
