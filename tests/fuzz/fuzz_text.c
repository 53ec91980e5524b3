/*
 * Login text without a server, and so many times as fast. The input is a series of requests:
 * a byte of flags, then counted text. Each goes to the operational keys and to CHAP.
 */
#include <nettle/base16.h>
#include <nettle/nettle-meta.h>
#include <string.h>

#include "input.h"
#include "iscsi/chap.h"
#include "iscsi/keys.h"

enum { KNOWS_SECRET = 0x02, IN_DISCOVERY = 0x08, LEAST_SIZE = 512, GREATEST_SIZE = 0xffffff };

static const struct iscsi_grant grant = {
    .chap = {"guarded", "twelve-letters", sizeof "twelve-letters" - 1},
    .mutual = {"target", "other-twelve-letters", sizeof "other-twelve-letters" - 1},
};

/* The transport divides by these, and sizes buffers with them. */
static void check_sizes(const struct keys *keys)
{
    static const enum key sizes[] = {KEY_MAX_SEGMENT, KEY_MAX_BURST, KEY_FIRST_BURST};

    for (size_t i = 0; i < COUNT_OF(sizes); i++)
        require(keys->value[sizes[i]] >= LEAST_SIZE && keys->value[sizes[i]] <= GREATEST_SIZE);
    require(keys->value[KEY_FIRST_BURST] <= MIN(keys->value[KEY_MAX_BURST], OUR_SEGMENT_SIZE));
    require(keys->value[KEY_MAX_CONNECTIONS] == 1 && keys->value[KEY_RECOVERY_LEVEL] == 0);
}

/* Adds the true response, so that what follows it is reached. */
static void add_proof(const struct chap *chap, struct text *request)
{
    _Alignas(max_align_t) uint8_t context[512];
    uint8_t digest[CHAP_MAX_DIGEST];
    char digits[2 * CHAP_MAX_DIGEST + 1] = "";

    require(chap->hash->context_size <= sizeof context);
    chap->hash->init(context);
    chap->hash->update(context, 1, &chap->identifier);
    chap->hash->update(context, grant.chap.secret_length, grant.chap.secret);
    chap->hash->update(context, chap->hash->digest_size, chap->challenge);
    chap->hash->digest(context, chap->hash->digest_size, digest);
    base16_encode_update(digits, chap->hash->digest_size, digest);
    text_add(request, "CHAP_R", "0x%s", digits);
}

static void answer(struct keys *keys, struct chap *chap, unsigned flags, const struct text *request)
{
    const char *name = text_find(request, "InitiatorName");
    bool proven = chap->phase == CHAP_PROVEN;
    char normal[ISCSI_NAME_SIZE];
    struct text reply = {0};

    if (name && iscsi_name_normalize(name, normal))
        require(strcasecmp(name, normal) == 0);
    keys_negotiate(keys, request, flags & IN_DISCOVERY, &reply);
    check_sizes(keys);
    chap_step(chap, &grant, request, &reply);
    require(proven || (flags & KNOWS_SECRET) || chap->phase != CHAP_PROVEN);
    require(text_is_valid(&reply));
    text_clear(&reply);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct span input = {data, size};
    struct chap chap = {.phase = CHAP_AWAITING_ALGORITHM};
    struct keys keys;

    keys_init(&keys);
    while (input.length) {
        unsigned flags = take_number(&input, 1);
        struct span bytes = take_counted(&input);
        struct text request = {0};

        if ((flags & KNOWS_SECRET) && chap.phase == CHAP_AWAITING_RESPONSE)
            add_proof(&chap, &request);
        if (text_gather(&request, bytes.bytes, bytes.length) && text_is_valid(&request))
            answer(&keys, &chap, flags, &request);
        text_clear(&request);
    }
    return 0;
}
