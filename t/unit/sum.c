
/*
 * Checksums against their definitions, and the joining of CRCs.
 */


#include "tap.h"
#include "ngx_http_upload_sum.h"
#include "ngx_http_upload_text.h"


#define DATA  20000


static const struct {
    ngx_uint_t   kind;
    const char  *name;
    const char  *check;         /* the digest of "123456789" */
    uint64_t     polynomial;    /* of a CRC, reflected */
} kinds[] = {
    { NGX_HTTP_UPLOAD_SUM_MD5, "MD5", "25f9e794323b453885f5181f1b624d0b", 0 },
    { NGX_HTTP_UPLOAD_SUM_SHA1, "Sha1",
      "f7c3bc1d808e04732adf679965ccc34ca7ae3441", 0 },
    { NGX_HTTP_UPLOAD_SUM_SHA256, "sha256",
      "15e2b0d3c33891ebb0f1ef609ec419420c20e320ce94c65fbc8c3312448eb225", 0 },
    { NGX_HTTP_UPLOAD_SUM_CRC32, "CRC32", "cbf43926", 0xedb88320 },
    { NGX_HTTP_UPLOAD_SUM_CRC32C, "crc32C", "e3069283", 0x82f63b78 },
    { NGX_HTTP_UPLOAD_SUM_CRC64NVME, "CRC64NVME", "ae8b14860a799888",
      0x9a6c9329ac4bc9b5 }
};

static u_char  data[DATA];


static size_t
digest(ngx_uint_t kind, const u_char *p, size_t len, size_t most, u_char *out)
{
    size_t                 at;
    ngx_str_t              piece;
    ngx_http_upload_sum_t  sum;

    ngx_http_upload_sum_init(&sum, kind);

    for (at = 0; at < len; at += piece.len) {
        piece = tap_piece(p + at, len - at, most);
        ngx_http_upload_sum_update(&sum, piece.data, piece.len);
        free(piece.data);

        (void) ngx_http_upload_sum_final(&sum, out);
    }

    return ngx_http_upload_sum_final(&sum, out);
}


static void
test_kind(ngx_uint_t kind, const char *name, const char *check)
{
    int               pass;
    size_t            size, i;
    u_char            hex[2 * NGX_HTTP_UPLOAD_SUM_MAX];
    u_char            a[NGX_HTTP_UPLOAD_SUM_MAX], b[NGX_HTTP_UPLOAD_SUM_MAX];
    const ngx_str_t  *known;

    known = ngx_http_upload_sum_name(kind);

    ok(ngx_http_upload_sum_kind((u_char *) name, strlen(name)) == kind
       && strcasecmp((char *) known->data, name) == 0, "%s: its name", name);

    size = digest(kind, (u_char *) "123456789", 9, 0, a);
    (void) ngx_http_upload_hex_encode(hex, a, size);

    is_text(hex, 2 * size, check, "%s: the check value", name);
    is_int(ngx_http_upload_sum_size(kind), size, "%s: its size", name);

    (void) digest(kind, data, DATA, 0, a);
    pass = 1;

    for (i = 1; i < DATA; i *= 2) {
        pass &= tap_same_mem(b, digest(kind, data, DATA, i, b), a, size);
    }

    ok(pass, "%s: in pieces, with a digest after each", name);
}


/* every length and many alignments, against a CRC made bit by bit */

static void
test_crc(ngx_uint_t kind, const char *name, uint64_t polynomial)
{
    int                    pass;
    size_t                 size, len, i;
    u_char                *p, got[NGX_HTTP_UPLOAD_SUM_MAX];
    uint64_t               crc;
    ngx_http_upload_sum_t  sum;

    size = ngx_http_upload_sum_size(kind);
    pass = 1;

    for (len = 0; len < 1100; len++) {
        p = data + tap_below(64);
        crc = (size == 8) ? UINT64_MAX : UINT32_MAX;

        for (i = 0; i < 8 * len; i++) {
            crc = crc >> 1 ^ (((crc ^ p[i / 8] >> i % 8) & 1) ? polynomial : 0);
        }

        ngx_http_upload_sum_init(&sum, kind);
        ngx_http_upload_sum_update(&sum, p, len);
        (void) ngx_http_upload_sum_final(&sum, got);

        for (i = 0; i < size; i++) {
            pass &= got[size - 1 - i] == (u_char) (~crc >> 8 * i);
        }
    }

    ok(pass, "%s: as defined", name);
}


static void
test_combine(ngx_uint_t kind, const char *name)
{
    size_t    size, at, n;
    u_char    got[NGX_HTTP_UPLOAD_SUM_MAX], want[NGX_HTTP_UPLOAD_SUM_MAX];
    u_char    part[NGX_HTTP_UPLOAD_SUM_MAX];
    uint64_t  first, second;

    size = digest(kind, data, DATA, 0, want);
    memset(got, 0, sizeof(got));

    for (at = 0; at < DATA; at += n) {
        n = tap_below((size_t) 2 << tap_below(11));
        n = ngx_min(n, DATA - at);

        (void) digest(kind, data + at, n, 0, part);
        (void) ngx_http_upload_sum_combine(kind, got, part, n);
    }

    is_mem(got, size, want, size, "%s: parts join to the whole", name);

    /* lengths too long to hash: two moves equal one of their sum */

    first = tap_random() >> 1;
    second = tap_random() >> 1;
    memset(part, 0, sizeof(part));

    (void) ngx_http_upload_sum_combine(kind, got, part, first);
    (void) ngx_http_upload_sum_combine(kind, got, part, second);
    (void) ngx_http_upload_sum_combine(kind, want, part, first + second);

    is_mem(got, size, want, size, "%s: lengths of 64 bits", name);
}


int
main(void)
{
    size_t  i;
    u_char  out[NGX_HTTP_UPLOAD_SUM_MAX];

    tap_fill(data, DATA);

    for (i = 0; i < countof(kinds); i++) {
        test_kind(kinds[i].kind, kinds[i].name, kinds[i].check);

        if (kinds[i].polynomial) {
            test_crc(kinds[i].kind, kinds[i].name, kinds[i].polynomial);
            test_combine(kinds[i].kind, kinds[i].name);

        } else {
            is_int(ngx_http_upload_sum_combine(kinds[i].kind, out, data, 1),
                   NGX_DECLINED, "%s: cannot be joined", kinds[i].name);
        }
    }

    is_int(digest(NGX_HTTP_UPLOAD_SUM_NONE, data, 9, 0, out), 0, "no checksum");
    is_int(ngx_http_upload_sum_kind((u_char *) "crc64", 5),
           NGX_HTTP_UPLOAD_SUM_NONE, "the start of a name is no name");
    is_int(ngx_http_upload_sum_size(99), 0, "an unknown kind has no size");

    return done_testing();
}
