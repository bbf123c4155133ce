
/*
 * Stands between the module and the functions that allocate.  Once the file
 * named in FAILING_LOG exists, each call fails the first time that it is made
 * from a place, for each caller of that place, and adds a line to the file.
 */


#include <execinfo.h>
#include <fcntl.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>


#define SITES  65536


static int __attribute__((noinline))
fails(const char *name, void *place)
{
    void       *frames[6] = { NULL };
    char       *path;
    size_t      i;
    uintptr_t   site;

    static int        fd = -1;
    static uintptr_t  seen[SITES];

    if (fd == -1) {
        path = getenv("FAILING_LOG");
        fd = path ? open(path, O_WRONLY|O_APPEND|O_CLOEXEC) : -1;

        if (fd == -1) {
            return 0;
        }
    }

    /* the caller follows the place; a sanitizer adds a frame before both */

    (void) backtrace(frames, 6);

    for (i = 0; i < 4 && frames[i] != place; i++) { /* void */ }

    site = (uintptr_t) place * 1000003 + (uintptr_t) frames[i + 1];

    for (i = site % SITES; seen[i]; i = (i + 1) % SITES) {
        if (seen[i] == site) {
            return 0;
        }
    }

    seen[i] = site;

    return dprintf(fd, "%s %p\n", name, place) > 0;
}


#define failing(name, parameters, arguments)                                  \
    void *name parameters;                                                    \
    void *failing_##name parameters                                           \
    {                                                                         \
        return fails(#name, __builtin_return_address(0)) ? NULL               \
                                                         : name arguments;    \
    }



failing(ngx_alloc, (size_t n, void *log), (n, log))
failing(ngx_calloc, (size_t n, void *log), (n, log))
failing(ngx_create_pool, (size_t n, void *log), (n, log))
failing(ngx_palloc, (void *pool, size_t n), (pool, n))
failing(ngx_pnalloc, (void *pool, size_t n), (pool, n))
failing(ngx_pcalloc, (void *pool, size_t n), (pool, n))
failing(ngx_pstrdup, (void *pool, void *s), (pool, s))
failing(ngx_pool_cleanup_add, (void *pool, size_t n), (pool, n))
failing(ngx_http_cleanup_add, (void *r, size_t n), (r, n))
failing(ngx_create_temp_buf, (void *pool, size_t n), (pool, n))
failing(ngx_alloc_chain_link, (void *pool), (pool))
failing(ngx_array_create, (void *p, size_t n, size_t size), (p, n, size))
failing(ngx_array_push, (void *a), (a))
failing(ngx_array_push_n, (void *a, size_t n), (a, n))
failing(ngx_list_push, (void *list), (list))
failing(json_object, (void), ())
failing(json_array, (void), ())
failing(json_string, (void *s), (s))
failing(json_stringn, (void *s, size_t n), (s, n))
failing(json_integer, (long long n), (n))
failing(json_dumps, (void *value, size_t flags), (value, flags))

