/* The real target, wired together as `picket serve` does it, and its administrator. */
#pragma once

#include "world.h"

/* False if a fault has kept it from starting. */
bool target_start(void);
/* Has the home loop do something that a reload or an administrator might. */
void target_reload(void);
void target_begin_stop(void);
bool target_has_stopped(void);
void target_free_loops(void);

const uint8_t *target_designator(unsigned disk);
bool target_is_changing(unsigned disk);
/* Whether a reload that is over has taken the LUN from the host, or made it read-only. */
bool target_forbids_writing(unsigned host, unsigned disk);
