
/*
 * MD5: every kernel that this CPU has, against OpenSSL.
 */


#include "tap.h"
#include "ngx_http_upload_md5.h"

#include <openssl/evp.h>


#define STREAMS  40
#define DATA     65536


static u_char  data[DATA];


static int
agrees(const ngx_http_upload_md5_t *md5, const u_char *p, size_t len)
{
    u_char  got[16], want[16];

    ngx_http_upload_md5_final(md5, got);

    return EVP_Digest(p, len, want, NULL, EVP_md5(), NULL)
           && tap_same_mem(got, 16, want, 16);
}


static void
test_one_stream(void)
{
    int                    whole, running;
    size_t                 len;
    ngx_http_upload_md5_t  md5, grown;

    whole = 1;
    running = 1;

    ngx_http_upload_md5_init(&grown);

    for (len = 0; len < 400; len++) {
        ngx_http_upload_md5_init(&md5);
        ngx_http_upload_md5_update(&md5, data + len % 7, len);
        whole &= agrees(&md5, data + len % 7, len);

        running &= agrees(&grown, data, len);
        ngx_http_upload_md5_update(&grown, data + len, 1);
    }

    ok(whole, "every length up to 400");
    ok(running, "a state takes more data after a digest");
}


static void
test_saving(void)
{
    int                    pass;
    size_t                 at, n, len;
    u_char                 saved[NGX_HTTP_UPLOAD_MD5_STATE + 1], digest[16];
    ngx_http_upload_md5_t  md5;

    ngx_http_upload_md5_init(&md5);
    ngx_http_upload_md5_update(&md5, (u_char *) "abc", 3);
    len = ngx_http_upload_md5_save(&md5, saved);

    is_mem(saved, len, "\3\0\0\0\0\0\0\0\x01\x23\x45\x67\x89\xab\xcd\xef"
           "\xfe\xdc\xba\x98\x76\x54\x32\x10" "abc", 27, "the stored form");

    pass = 1;

    for (n = 0; n <= sizeof(saved); n++) {
        pass &= (ngx_http_upload_md5_load(&md5, saved, n) == NGX_OK)
                == (n == len);
    }

    ok(pass, "a stored form of another length is refused");

    ngx_http_upload_md5_init(&md5);
    pass = 1;

    for (at = 0; at < DATA - 200; at += n) {
        n = tap_below(200);
        ngx_http_upload_md5_update(&md5, data + at, n);

        len = ngx_http_upload_md5_save(&md5, saved);
        memset(&md5, 0xa5, sizeof(md5));
        pass &= ngx_http_upload_md5_load(&md5, saved, len) == NGX_OK;
    }

    ok(pass && agrees(&md5, data, at), "saved and loaded after each update");

    /* the state after 4 GiB of zeros */

    (void) ngx_http_upload_md5_load(&md5, (u_char *) "\0\0\0\0\1\0\0\0"
        "\x0a\xed\x2d\xbd\x02\xfc\x54\xac\xee\xfc\x57\x18\xec\x26\xbb\x61", 24);
    ngx_http_upload_md5_update(&md5, (u_char *) "abc", 3);
    ngx_http_upload_md5_final(&md5, digest);

    is_mem(digest, 16,
        "\x59\xeb\x8c\xc8\x02\xc8\x6d\x3e\xda\x7e\x0d\x19\x12\xf6\xa9\xc3", 16,
        "a length that needs more than 32 bits");
}


/* n streams get three updates; some share data, and some have none */

static int
random_streams(ngx_uint_t n)
{
    int                         pass;
    size_t                      most, total[STREAMS];
    ngx_uint_t                  i, round;
    const u_char               *start[STREAMS];
    ngx_http_upload_md5_t       md5[STREAMS];
    ngx_http_upload_md5_lane_t  lanes[STREAMS];

    memset(lanes, 0, sizeof(lanes));

    for (i = 0; i < n; i++) {
        ngx_http_upload_md5_init(&md5[i]);
        start[i] = (i && tap_below(4) == 0) ? start[i - 1]
                                            : data + tap_below(DATA / 2);
        total[i] = 0;
    }

    for (round = 0; round < 3; round++) {
        most = (size_t) 64 << tap_below(7);

        for (i = 0; i < n; i++) {
            lanes[i].md5 = &md5[i];
            lanes[i].data = start[i] + total[i];
            lanes[i].len = tap_below(2) ? tap_below(most) : tap_below(2) * most;

            total[i] += lanes[i].len;
        }

        (void) ngx_http_upload_md5_update_many(lanes, n);
    }

    pass = 1;

    for (i = 0; i < n; i++) {
        pass &= agrees(&md5[i], start[i], total[i]);
    }

    return pass;
}


/* how many of n streams run side by side; each ends its allocation */

static ngx_uint_t
side_by_side(ngx_uint_t n, size_t len)
{
    ngx_uint_t                  i, widest;
    ngx_http_upload_md5_t       md5[STREAMS];
    ngx_http_upload_md5_lane_t  lanes[STREAMS];

    memset(lanes, 0, sizeof(lanes));

    for (i = 0; i < n; i++) {
        ngx_http_upload_md5_init(&md5[i]);

        lanes[i].md5 = &md5[i];
        lanes[i].data = tap_piece(data + i, len, 0).data;
        lanes[i].len = len;
    }

    widest = ngx_http_upload_md5_update_many(lanes, n);

    for (i = 0; i < n; i++) {
        widest *= agrees(&md5[i], data + i, len);
        free((u_char *) lanes[i].data);
    }

    return widest;
}


static void
test_streams(const char *kernel)
{
    int         pass;
    ngx_uint_t  i;

    pass = ngx_http_upload_md5_force_kernel(kernel) == NGX_OK;

    for (i = 0; i < 400 && pass; i++) {
        pass = random_streams(i % (STREAMS + 1));
    }

    ok(pass, "0 to %d streams, %s kernel", STREAMS, kernel ? kernel : "any");
}


int
main(void)
{
    ngx_uint_t   n, width, widest;
    const char  *kernel;

    tap_fill(data, DATA);

    test_one_stream();
    test_saving();

    widest = 1;

    for (n = 0; ngx_http_upload_md5_kernel_name(n); n++) {
        kernel = ngx_http_upload_md5_kernel_name(n);
        test_streams(kernel);

        width = side_by_side(STREAMS, 640);
        ok(width >= widest, "%s has %d lanes", kernel, (int) width);
        widest = width;
    }

    ok(widest >= 2, "every CPU has a kernel for two streams");
    is_int(ngx_http_upload_md5_force_kernel("abacus"), NGX_DECLINED,
           "an unknown kernel");

    test_streams(NULL);

    is_int(side_by_side(1, 640), 1, "one stream runs alone");
    is_int(side_by_side(2, 640), 2, "two streams run together");
    is_int(side_by_side(STREAMS, 640), widest, "many get the widest kernel");

    return done_testing();
}
