
/*
 * What the fuzz targets share.  A target reports a fault by aborting.
 *
 * "./build.sh fuzz" links each NAME.c with codec/, and with any files that a
 * line " * Sources: api/a.c api/b.c" in it names.  Each line of NAME.seeds is
 * a first input, with the backslash escapes of printf's %b.
 */


#ifndef _FUZZ_H_INCLUDED_
#define _FUZZ_H_INCLUDED_


#include "../unit/framing.h"


#define fuzz_assert(holds)                                                    \
    ((holds) ? (void) 0 : fuzz_fail(#holds, __FILE__, __LINE__))


int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);


static tap_unused __attribute__((noreturn)) void
fuzz_fail(const char *claim, const char *file, int line)
{
    (void) fprintf(stderr, "%s:%d: untrue: %s\n", file, line, claim);
    abort();
}


/*
 * Seeds tap_random() from the input, so that a fault can be repeated, and
 * returns a size for the longest piece.
 */

static tap_unused size_t
fuzz_seed(const uint8_t *data, size_t size)
{
    tap_seeded = 1;
    tap_state = 0;

    while (size--) {
        tap_state = tap_state * 31 + *data++;
    }

    return (size_t) 1 << tap_below(8);
}


/* runs one new state over the whole body and another over its pieces */

static tap_unused void
fuzz_framing(ngx_http_upload_framing_pt parse, void *first, void *second,
    const uint8_t *data, size_t size)
{
    framing_result_t  whole, split;

    whole = framing_run(parse, first, data, size, 0);
    split = framing_run(parse, second, data, size, fuzz_seed(data, size));

    /* how much comes out ahead of an error may depend on the pieces */

    fuzz_assert(whole.rc == split.rc);
    fuzz_assert(whole.rc == NGX_ERROR || whole.len == split.len);
    fuzz_assert(memcmp(whole.text, split.text, ngx_min(whole.len, split.len))
                == 0);

    free(whole.text);
    free(split.text);
}


#endif /* _FUZZ_H_INCLUDED_ */
