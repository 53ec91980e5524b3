/* Threads that run a loop's blocking jobs. They start when first needed. */
#pragma once

#include <pthread.h>

#include "base/loop.h"

enum { POOL_MAX_THREADS = 32 };

struct pool {
    struct loop *loop;
    pthread_mutex_t lock;
    pthread_cond_t wake;
    struct list jobs;
    unsigned queued, idle, started, limit;
    bool stopping;
    pthread_t threads[POOL_MAX_THREADS];
};

void pool_init(struct pool *pool, struct loop *loop, unsigned limit);
void pool_destroy(struct pool *pool);
void pool_start(struct pool *pool, struct job *job);
