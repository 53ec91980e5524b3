/* Takes the place of this folder in a build without libmicrohttpd. */
#include "admin/http/http.h"

struct http *http_open(struct server *server, const char *address, struct error *error)
{
    (void)server;
    error_set(error,
              "cannot serve HTTP on %s: this build has no libmicrohttpd; build with "
              "-Dhttp=enabled, or drop the setting http",
              address);
    return NULL;
}

void http_close(struct http *http)
{
    (void)http;
}
