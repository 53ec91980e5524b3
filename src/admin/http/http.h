/* The read-only HTTP port. It lives on the home loop, and costs nothing while nobody asks. */
#pragma once

#include "base/net.h"

struct server;

/* Listens on ADDRESS:PORT, once the server has its first configuration. */
struct http *http_open(struct server *server, const char *address, struct error *error);
/* Accepts NULL. */
void http_close(struct http *http);
