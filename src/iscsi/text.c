#include "iscsi/text.h"

#include <ctype.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/bytes.h"

enum { MAX_KEY_LENGTH = 63, MAX_PAIRS = 512, MAX_VALUE_SIZE = 512 };

void text_clear(struct text *text)
{
    free(text->bytes);
    *text = (struct text){0};
}

static void append(struct text *text, const void *bytes, size_t length)
{
    if (length == 0)
        return;
    if (text->length + length > text->capacity) {
        size_t capacity = 2 * (text->length + length);
        char *grown = realloc(text->bytes, capacity);

        if (!grown) {
            text->failed = true;
            return;
        }
        text->bytes = grown;
        text->capacity = capacity;
    }
    memcpy(text->bytes + text->length, bytes, length);
    text->length += length;
}

bool text_gather(struct text *text, const uint8_t *bytes, size_t length)
{
    if (text->length + length > MAX_REQUEST_TEXT)
        return false;
    append(text, bytes, length);
    return !text->failed;
}

const char *text_next(const struct text *text, const char *pair)
{
    size_t offset = pair ? (size_t)(pair - text->bytes) + strlen(pair) : 0;

    /* Some initiators pad with more than one NUL. */
    while (offset < text->length && !text->bytes[offset])
        offset++;
    return offset < text->length ? text->bytes + offset : NULL;
}

static size_t key_length(const char *pair)
{
    size_t length = 0;

    while (isalnum((unsigned char)pair[length]) || (pair[length] && strchr(".-+@_#", pair[length])))
        length++;
    return length;
}

static int compare_keys(const void *a, const void *b)
{
    const char *pair = *(const char *const *)a;

    return strncmp(pair, *(const char *const *)b, strcspn(pair, "=") + 1);
}

/* By sorting, since anyone may send text, and to compare each key with each takes milliseconds. */
static bool has_repeated_key(const char **pairs, size_t count)
{
    qsort(pairs, count, sizeof *pairs, compare_keys);
    for (size_t i = 1; i < count; i++)
        if (compare_keys(&pairs[i - 1], &pairs[i]) == 0)
            return true;
    return false;
}

bool text_is_valid(const struct text *text)
{
    const char *pairs[MAX_PAIRS];
    size_t count = 0;

    if (text->length > 0 && text->bytes[text->length - 1] != '\0')
        return false;
    for (const char *pair = text_next(text, NULL); pair; pair = text_next(text, pair)) {
        size_t length = key_length(pair);

        if (length == 0 || length > MAX_KEY_LENGTH || pair[length] != '=' || count == MAX_PAIRS)
            return false;
        pairs[count++] = pair;
    }
    return !has_repeated_key(pairs, count);
}

bool pair_has_key(const char *pair, const char *key)
{
    size_t length = strlen(key);

    return strncmp(pair, key, length) == 0 && pair[length] == '=';
}

const char *text_find(const struct text *text, const char *key)
{
    for (const char *pair = text_next(text, NULL); pair; pair = text_next(text, pair))
        if (pair_has_key(pair, key))
            return pair + strlen(key) + 1;
    return NULL;
}

void text_add(struct text *text, const char *key, const char *format, ...)
{
    char value[MAX_VALUE_SIZE];
    va_list arguments;

    va_start(arguments, format);
    (void)vsnprintf(value, sizeof value, format, arguments);
    va_end(arguments);
    append(text, key, strlen(key));
    append(text, "=", 1);
    append(text, value, strlen(value) + 1);
}

void text_answer(struct text *text, const char *pair, const char *answer)
{
    append(text, pair, key_length(pair) + 1);
    append(text, answer, strlen(answer) + 1);
}

bool text_take(struct text *text, size_t limit, const uint8_t **piece, size_t *length)
{
    *length = MIN(text->length - text->sent, limit);
    *piece = *length ? (const uint8_t *)text->bytes + text->sent : NULL;
    text->sent += *length;
    return text->sent < text->length;
}

bool text_parse_number(const char *value, uint32_t *number)
{
    bool hex = strncasecmp(value, "0x", 2) == 0;
    const char *digits = hex ? value + 2 : value;
    size_t count = strspn(digits, hex ? "0123456789abcdefABCDEF" : "0123456789");
    unsigned long long parsed = strtoull(digits, NULL, hex ? 16 : 10);

    *number = (uint32_t)parsed;
    return count > 0 && !digits[count] && parsed <= UINT32_MAX;
}

int text_choose(const char *offers, const char *const *ours)
{
    for (;;) {
        size_t length = strcspn(offers, ",");

        for (int i = 0; ours[i]; i++)
            if (strlen(ours[i]) == length && strncmp(ours[i], offers, length) == 0)
                return i;
        if (!offers[length])
            return -1;
        offers += length + 1;
    }
}
