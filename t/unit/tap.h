
/*
 * TAP output and seeded random data for the unit tests.  A test reports with
 * ok(), is_int() and is_mem(), and returns done_testing() from main().
 * TEST_SEED in the environment replaces the fixed seed.
 */


#ifndef _TAP_H_INCLUDED_
#define _TAP_H_INCLUDED_


#include <ngx_config.h>
#include <ngx_core.h>


#define tap_printf(f, a)  __attribute__((format(printf, f, a)))
#define tap_unused        __attribute__((unused))

#define countof(array)    (sizeof(array) / sizeof((array)[0]))

/* each takes the test's name last, as a format, and returns 1 if it passed */

#define ok(pass, ...)                                                         \
    tap_report((pass) ? 1 : 0, __FILE__, __LINE__, __VA_ARGS__)

#define is_int(got, want, ...)                                                \
    ok(tap_same_int((long long) (got), (long long) (want)), __VA_ARGS__)

#define is_mem(got, got_len, want, want_len, ...)                             \
    ok(tap_same_mem(got, got_len, want, want_len), __VA_ARGS__)

#define is_text(got, got_len, want, ...)                                      \
    is_mem(got, got_len, want, strlen(want), __VA_ARGS__)


static unsigned  tap_count;
static unsigned  tap_failed;
static uint64_t  tap_state;
static int       tap_seeded;


static tap_unused tap_printf(4, 5) int
tap_report(int pass, const char *file, int line, const char *fmt, ...)
{
    va_list  args;

    printf("%sok %u - ", pass ? "" : "not ", ++tap_count);

    va_start(args, fmt);
    vprintf(fmt, args);
    va_end(args);

    printf("\n");

    if (!pass) {
        printf("# failed at %s line %d\n", file, line);
        tap_failed++;
    }

    (void) fflush(stdout);

    return pass;
}


static tap_unused int
tap_same_int(long long got, long long want)
{
    if (got != want) {
        printf("# got %lld, expected %lld\n", got, want);
    }

    return got == want;
}


static tap_unused void
tap_dump(const char *label, const u_char *p, size_t len)
{
    size_t  i;

    printf("# %s %zu bytes: ", label, len);

    for (i = 0; i < len && i < 200; i++) {
        printf(p[i] >= ' ' && p[i] < 0x7f ? "%c" : "\\x%02x", p[i]);
    }

    printf("\n");
}


static tap_unused int
tap_same_mem(const void *got, size_t got_len, const void *want,
    size_t want_len)
{
    if (got_len == want_len
        && (got_len == 0 || memcmp(got, want, got_len) == 0))
    {
        return 1;
    }

    tap_dump("got", got, got_len);
    tap_dump("expected", want, want_len);

    return 0;
}


static tap_unused int
done_testing(void)
{
    printf("1..%u\n", tap_count);

    return tap_failed ? 1 : 0;
}


/* SplitMix64 */

static tap_unused uint64_t
tap_random(void)
{
    char      *seed;
    uint64_t   z;

    if (!tap_seeded) {
        seed = getenv("TEST_SEED");
        tap_state = seed ? strtoull(seed, NULL, 10) : 1;
        tap_seeded = 1;

        printf("# TEST_SEED=%llu\n", (unsigned long long) tap_state);
    }

    tap_state += 0x9e3779b97f4a7c15;

    z = tap_state;
    z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9;
    z = (z ^ (z >> 27)) * 0x94d049bb133111eb;

    return z ^ (z >> 31);
}


/* a number from 0 to n - 1 */

static tap_unused size_t
tap_below(size_t n)
{
    return n ? (size_t) (tap_random() % n) : 0;
}


static tap_unused void
tap_fill(u_char *p, size_t len)
{
    while (len--) {
        *p++ = (u_char) tap_random();
    }
}


static tap_unused void *
tap_alloc(size_t size)
{
    void  *p;

    p = malloc(size ? size : 1);

    if (p == NULL) {
        printf("Bail out! no memory\n");
        exit(1);
    }

    return p;
}


/* an allocated copy of the first 1 to "most" bytes, or of all if most is 0 */

static tap_unused ngx_str_t
tap_piece(const u_char *data, size_t len, size_t most)
{
    ngx_str_t  piece;

    piece.len = most ? 1 + tap_below(most) : len;
    piece.len = ngx_min(piece.len, len);
    piece.data = tap_alloc(piece.len);

    memcpy(piece.data, data, piece.len);

    return piece;
}


/* a C string as an ngx_str_t, for code that does not write to it */

static tap_unused ngx_str_t
tap_str(const char *text)
{
    ngx_str_t  s;

    s.len = strlen(text);
    s.data = (u_char *) text;

    return s;
}


#endif /* _TAP_H_INCLUDED_ */
