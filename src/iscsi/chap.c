#include "iscsi/chap.h"

#include <nettle/base16.h>
#include <nettle/base64.h>
#include <nettle/md5.h>
#include <nettle/memops.h>
#include <nettle/nettle-meta.h>
#include <nettle/sha1.h>
#include <nettle/sha2.h>
#include <nettle/sha3.h>
#include <string.h>
#include <sys/random.h>

enum { MAX_BINARY = 1024, MAX_BINARY_TEXT = 2 * MAX_BINARY };

static const char *const algorithms[] = {"5", "6", "7", "8", NULL};
static const struct nettle_hash *const hashes[] = {&nettle_md5, &nettle_sha1, &nettle_sha256,
                                                   &nettle_sha3_256};

struct binary {
    uint8_t bytes[MAX_BINARY_TEXT];
    size_t length;
};

bool chap_includes(const char *pair)
{
    return strncmp(pair, "CHAP_", 5) == 0 && pair[5] && strchr("AICNR", pair[5]) && pair[6] == '=';
}

struct chap_fingerprint chap_fingerprint(const struct chap_credentials *credentials)
{
    struct chap_fingerprint fingerprint;
    struct sha256_ctx context;

    sha256_init(&context);
    sha256_update(&context, strlen(credentials->user) + 1, (const uint8_t *)credentials->user);
    sha256_update(&context, credentials->secret_length, credentials->secret);
    sha256_digest(&context, sizeof fingerprint.bytes, fingerprint.bytes);
    explicit_bzero(&context, sizeof context);
    return fingerprint;
}

static bool parse_hex(const char *digits, struct binary *binary)
{
    struct base16_decode_ctx decoder;
    uint8_t none;

    base16_decode_init(&decoder);
    /* An odd count of digits has a leading zero left out. */
    if (strlen(digits) % 2)
        base16_decode_single(&decoder, &none, '0');
    return base16_decode_update(&decoder, &binary->length, binary->bytes, strlen(digits), digits) &&
           base16_decode_final(&decoder);
}

static bool parse_base64(const char *digits, struct binary *binary)
{
    struct base64_decode_ctx decoder;

    base64_decode_init(&decoder);
    return base64_decode_update(&decoder, &binary->length, binary->bytes, strlen(digits), digits) &&
           base64_decode_final(&decoder);
}

static bool parse_binary(const char *value, struct binary *binary)
{
    if (!value || strlen(value) > 2 + MAX_BINARY_TEXT)
        return false;
    return ((strncasecmp(value, "0x", 2) == 0 && parse_hex(value + 2, binary)) ||
            (strncasecmp(value, "0b", 2) == 0 && parse_base64(value + 2, binary))) &&
           binary->length > 0 && binary->length <= MAX_BINARY;
}

static void add_binary(struct text *answer, const char *key, const uint8_t *bytes, size_t length)
{
    char digits[2 * CHAP_MAX_DIGEST + 1] = "";

    base16_encode_update(digits, length, bytes);
    text_add(answer, key, "0x%s", digits);
}

static void respond(const struct nettle_hash *hash, uint8_t identifier,
                    const struct chap_credentials *credentials, const uint8_t *challenge,
                    size_t length, uint8_t response[CHAP_MAX_DIGEST])
{
    union {
        struct md5_ctx md5;
        struct sha1_ctx sha1;
        struct sha256_ctx sha256;
        struct sha3_256_ctx sha3;
    } context;

    hash->init(&context);
    hash->update(&context, 1, &identifier);
    hash->update(&context, credentials->secret_length, credentials->secret);
    hash->update(&context, length, challenge);
    hash->digest(&context, hash->digest_size, response);
    explicit_bzero(&context, sizeof context);
}

static const char *send_challenge(struct chap *chap, const struct text *request,
                                  struct text *answer)
{
    const char *offers = text_find(request, "CHAP_A");
    int choice = offers ? text_choose(offers, algorithms) : -1;

    if (choice < 0)
        return "it offers none of the CHAP algorithms MD5, SHA-1, SHA-256 and SHA3-256";
    if (getrandom(&chap->identifier, 1, 0) != 1 ||
        getrandom(chap->challenge, sizeof chap->challenge, 0) != sizeof chap->challenge)
        return "no random numbers can be had for a challenge";
    chap->hash = hashes[choice];
    chap->phase = CHAP_AWAITING_RESPONSE;
    text_add(answer, "CHAP_A", "%s", algorithms[choice]);
    text_add(answer, "CHAP_I", "%u", chap->identifier);
    add_binary(answer, "CHAP_C", chap->challenge, chap->hash->digest_size);
    return NULL;
}

static bool is_proof(const struct chap *chap, const struct chap_credentials *credentials,
                     const struct text *request)
{
    const char *user = text_find(request, "CHAP_N");
    size_t size = chap->hash->digest_size;
    uint8_t expected[CHAP_MAX_DIGEST];
    struct binary given;

    respond(chap->hash, chap->identifier, credentials, chap->challenge, size, expected);
    return user && parse_binary(text_find(request, "CHAP_R"), &given) && given.length == size &&
           memeql_sec(given.bytes, expected, size) && strcmp(user, credentials->user) == 0;
}

static bool have_same_secret(const struct chap_credentials *a, const struct chap_credentials *b)
{
    return a->secret_length == b->secret_length &&
           memeql_sec(a->secret, b->secret, a->secret_length);
}

static const char *prove_target(const struct chap *chap, const struct iscsi_grant *grant,
                                const struct text *request, struct text *answer)
{
    const char *identifier_text = text_find(request, "CHAP_I"),
               *challenge_text = text_find(request, "CHAP_C");
    size_t size = chap->hash->digest_size;
    uint8_t response[CHAP_MAX_DIGEST];
    struct binary challenge;
    uint32_t identifier;

    if (!identifier_text && !challenge_text)
        return NULL;
    if (!identifier_text || !text_parse_number(identifier_text, &identifier) ||
        identifier > UINT8_MAX || !parse_binary(challenge_text, &challenge))
        return "its CHAP challenge is malformed";
    if (challenge.length == size && memcmp(challenge.bytes, chap->challenge, size) == 0)
        return "it sent back the target's own CHAP challenge";
    if (!grant->mutual.user[0] || have_same_secret(&grant->chap, &grant->mutual))
        return "it asks for mutual CHAP, and the target has no secret of its own for this host";
    respond(chap->hash, (uint8_t)identifier, &grant->mutual, challenge.bytes, challenge.length,
            response);
    text_add(answer, "CHAP_N", "%s", grant->mutual.user);
    add_binary(answer, "CHAP_R", response, size);
    return NULL;
}

static bool has_chap_keys(const struct text *request)
{
    for (const char *pair = text_next(request, NULL); pair; pair = text_next(request, pair))
        if (chap_includes(pair))
            return true;
    return false;
}

const char *chap_step(struct chap *chap, const struct iscsi_grant *grant,
                      const struct text *request, struct text *answer)
{
    const char *failure;

    if (chap->phase == CHAP_UNUSED || chap->phase == CHAP_PROVEN)
        return has_chap_keys(request) ? "it sent CHAP keys out of turn" : NULL;
    if (chap->phase == CHAP_AWAITING_ALGORITHM)
        return send_challenge(chap, request, answer);
    if (!is_proof(chap, &grant->chap, request))
        return "its CHAP user or secret is wrong";
    failure = prove_target(chap, grant, request, answer);
    if (!failure)
        chap->phase = CHAP_PROVEN;
    return failure;
}
