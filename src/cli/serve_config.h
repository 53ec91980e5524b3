/* The configuration that the arguments of `picket serve` stand for. */
#pragma once

#include "admin/config.h"
#include "cli/command.h"

/* Finished, or NULL. Blocks. The arguments outlive it. */
struct config *serve_config(const struct arguments *arguments, struct error *error);
