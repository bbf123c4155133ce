
/*
 * MD5 states, and the choice of a kernel for the streams at hand.
 */


#include <ngx_config.h>
#include <ngx_core.h>

#include "ngx_http_upload_md5.h"
#include "ngx_http_upload_md5_kernel.h"

#if (NGX_HTTP_UPLOAD_X86)
#include <cpuid.h>
#endif


/* what a CPU has */
#define NGX_HTTP_UPLOAD_CPU_ANY     0x01
#define NGX_HTTP_UPLOAD_CPU_AVX2    0x02
#define NGX_HTTP_UPLOAD_CPU_AVX512  0x04
#define NGX_HTTP_UPLOAD_CPU_QUICK   0x08    /* AVX-512 steps of one cycle */

/* a saved state is the byte count, the chaining value, then the tail */
#define NGX_HTTP_UPLOAD_MD5_HEAD    (8 + NGX_HTTP_UPLOAD_MD5_SIZE)

#define ngx_http_upload_md5_buffered(bytes)                                   \
    ((size_t) ((bytes) % NGX_HTTP_UPLOAD_MD5_BLOCK))


typedef struct {
    const char                     *name;
    ngx_uint_t                      width;
    ngx_uint_t                      needs;      /* of the CPU */
    ngx_uint_t                      yields;     /* to a later kernel there */
    ngx_http_upload_md5_kernel_pt   run;
} ngx_http_upload_md5_kernel_t;


/* the streams that are being hashed, in the first "busy" slots */

typedef struct {
    ngx_uint_t                      busy;
    uint32_t                       *hash[NGX_HTTP_UPLOAD_MD5_LANES];
    const u_char                   *data[NGX_HTTP_UPLOAD_MD5_LANES];
    size_t                          blocks[NGX_HTTP_UPLOAD_MD5_LANES];
} ngx_http_upload_md5_slots_t;


static void ngx_http_upload_md5_admit(ngx_http_upload_md5_slots_t *slots,
    const ngx_http_upload_md5_lane_t *lane);
static void ngx_http_upload_md5_advance(ngx_http_upload_md5_slots_t *slots,
    const ngx_http_upload_md5_kernel_t *kernel);
static const ngx_http_upload_md5_kernel_t *ngx_http_upload_md5_choose(
    ngx_uint_t streams);
static const ngx_http_upload_md5_kernel_t *ngx_http_upload_md5_kernel(
    ngx_uint_t n);
static ngx_uint_t ngx_http_upload_md5_cpu(void);


/* a wider kernel takes longer over a block, so the first that fits is best */

static const ngx_http_upload_md5_kernel_t  ngx_http_upload_md5_kernels[] = {
    { "plain", 1, NGX_HTTP_UPLOAD_CPU_ANY, 0, ngx_http_upload_md5_plain },

    { "pair", 2, NGX_HTTP_UPLOAD_CPU_ANY, NGX_HTTP_UPLOAD_CPU_QUICK,
      ngx_http_upload_md5_pair },

#if (NGX_HTTP_UPLOAD_X86)

    { "avx2", 8, NGX_HTTP_UPLOAD_CPU_AVX2, NGX_HTTP_UPLOAD_CPU_AVX512,
      ngx_http_upload_md5_avx2 },

    { "avx512vl", 8, NGX_HTTP_UPLOAD_CPU_AVX512, 0,
      ngx_http_upload_md5_avx512vl },

    { "avx512", 16, NGX_HTTP_UPLOAD_CPU_AVX512, 0, ngx_http_upload_md5_avx512 },

#endif

    { NULL, 0, 0, 0, NULL }
};


static const ngx_http_upload_md5_kernel_t  *ngx_http_upload_md5_forced;


void
ngx_http_upload_md5_init(ngx_http_upload_md5_t *md5)
{
    ngx_memzero(md5, sizeof(ngx_http_upload_md5_t));

    md5->hash[0] = 0x67452301;
    md5->hash[1] = 0xefcdab89;
    md5->hash[2] = 0x98badcfe;
    md5->hash[3] = 0x10325476;
}


void
ngx_http_upload_md5_update(ngx_http_upload_md5_t *md5, const u_char *data,
    size_t len)
{
    ngx_http_upload_md5_lane_t   lane;
    ngx_http_upload_md5_slots_t  slots;

    lane.md5 = md5;
    lane.data = data;
    lane.len = len;

    slots.busy = 0;

    ngx_http_upload_md5_admit(&slots, &lane);

    if (slots.busy) {
        ngx_http_upload_md5_plain(slots.hash, slots.data, slots.blocks[0]);
    }
}


void
ngx_http_upload_md5_final(const ngx_http_upload_md5_t *md5,
    u_char out[NGX_HTTP_UPLOAD_MD5_SIZE])
{
    size_t                 i, len;
    u_char                 padding[NGX_HTTP_UPLOAD_MD5_BLOCK + 8];
    ngx_http_upload_md5_t  copy;

    /* RFC 1321, 3.1 and 3.2: a one, zeros, and the length in bits */

    len = NGX_HTTP_UPLOAD_MD5_BLOCK
          - ngx_http_upload_md5_buffered(md5->bytes + 8);

    ngx_memzero(padding, len);
    padding[0] = 0x80;
    ngx_http_upload_put_le(padding + len, 8, md5->bytes << 3);

    copy = *md5;
    ngx_http_upload_md5_update(&copy, padding, len + 8);

    for (i = 0; i < 4; i++) {
        ngx_http_upload_put_le(out + 4 * i, 4, copy.hash[i]);
    }
}


size_t
ngx_http_upload_md5_save(const ngx_http_upload_md5_t *md5,
    u_char out[NGX_HTTP_UPLOAD_MD5_STATE])
{
    size_t  i, tail;

    ngx_http_upload_put_le(out, 8, md5->bytes);

    for (i = 0; i < 4; i++) {
        ngx_http_upload_put_le(out + 8 + 4 * i, 4, md5->hash[i]);
    }

    tail = ngx_http_upload_md5_buffered(md5->bytes);
    ngx_memcpy(out + NGX_HTTP_UPLOAD_MD5_HEAD, md5->tail, tail);

    return NGX_HTTP_UPLOAD_MD5_HEAD + tail;
}


ngx_int_t
ngx_http_upload_md5_load(ngx_http_upload_md5_t *md5, const u_char *data,
    size_t len)
{
    size_t    i, tail;
    uint64_t  bytes;

    if (len < NGX_HTTP_UPLOAD_MD5_HEAD) {
        return NGX_ERROR;
    }

    bytes = ngx_http_upload_get_le(data, 8);
    tail = ngx_http_upload_md5_buffered(bytes);

    if (len != NGX_HTTP_UPLOAD_MD5_HEAD + tail) {
        return NGX_ERROR;
    }

    md5->bytes = bytes;

    for (i = 0; i < 4; i++) {
        md5->hash[i] = (uint32_t) ngx_http_upload_get_le(data + 8 + 4 * i, 4);
    }

    ngx_memcpy(md5->tail, data + NGX_HTTP_UPLOAD_MD5_HEAD, tail);

    return NGX_OK;
}


ngx_uint_t
ngx_http_upload_md5_update_many(const ngx_http_upload_md5_lane_t *lanes,
    ngx_uint_t n)
{
    ngx_uint_t                   i, width, widest;
    ngx_http_upload_md5_slots_t  slots;

    width = ngx_http_upload_md5_choose(n)->width;
    widest = 0;

    slots.busy = 0;
    i = 0;

    for ( ;; ) {

        while (i < n && slots.busy < width) {
            ngx_http_upload_md5_admit(&slots, &lanes[i++]);
        }

        if (slots.busy == 0) {
            return widest;
        }

        widest = ngx_max(widest, slots.busy);

        ngx_http_upload_md5_advance(&slots,
                                    ngx_http_upload_md5_choose(slots.busy));
    }
}


const char *
ngx_http_upload_md5_kernel_name(ngx_uint_t n)
{
    return ngx_http_upload_md5_kernel(n)->name;
}


ngx_int_t
ngx_http_upload_md5_force_kernel(const char *name)
{
    ngx_uint_t                           n;
    const ngx_http_upload_md5_kernel_t  *kernel;

    if (name == NULL) {
        ngx_http_upload_md5_forced = NULL;
        return NGX_OK;
    }

    for (n = 0; /* void */ ; n++) {
        kernel = ngx_http_upload_md5_kernel(n);

        if (kernel->name == NULL) {
            return NGX_DECLINED;
        }

        if (ngx_strcmp(kernel->name, name) == 0) {
            ngx_http_upload_md5_forced = kernel;
            return NGX_OK;
        }
    }
}


/*
 * Does all of an update but for the whole blocks in its middle.  If there are
 * any, they get the next slot.
 */

static void
ngx_http_upload_md5_admit(ngx_http_upload_md5_slots_t *slots,
    const ngx_http_upload_md5_lane_t *lane)
{
    size_t                  used, head, len, tail;
    uint32_t               *hash;
    const u_char           *block;
    ngx_http_upload_md5_t  *md5;

    if (lane->len == 0) {
        return;
    }

    md5 = lane->md5;
    hash = md5->hash;

    used = ngx_http_upload_md5_buffered(md5->bytes);
    md5->bytes += lane->len;

    head = used ? ngx_min(lane->len, NGX_HTTP_UPLOAD_MD5_BLOCK - used) : 0;
    ngx_memcpy(md5->tail + used, lane->data, head);

    if (used + head == NGX_HTTP_UPLOAD_MD5_BLOCK) {
        block = md5->tail;
        ngx_http_upload_md5_plain(&hash, &block, 1);
    }

    len = lane->len - head;

    tail = ngx_http_upload_md5_buffered(len);
    ngx_memcpy(md5->tail, lane->data + lane->len - tail, tail);

    if (len >= NGX_HTTP_UPLOAD_MD5_BLOCK) {
        slots->hash[slots->busy] = hash;
        slots->data[slots->busy] = lane->data + head;
        slots->blocks[slots->busy] = len / NGX_HTTP_UPLOAD_MD5_BLOCK;
        slots->busy++;
    }
}


/* hashes until the shortest stream ends, and frees the slots that drained */

static void
ngx_http_upload_md5_advance(ngx_http_upload_md5_slots_t *slots,
    const ngx_http_upload_md5_kernel_t *kernel)
{
    size_t      blocks;
    uint32_t    idle[4];
    ngx_uint_t  i, busy;

    blocks = slots->blocks[0];

    for (i = 1; i < slots->busy; i++) {
        blocks = ngx_min(blocks, slots->blocks[i]);
    }

    /* a lane with no stream reads the first one's data, to no effect */

    ngx_memzero(idle, sizeof(idle));

    for (i = slots->busy; i < kernel->width; i++) {
        slots->hash[i] = idle;
        slots->data[i] = slots->data[0];
    }

    kernel->run(slots->hash, slots->data, blocks);

    busy = 0;

    for (i = 0; i < slots->busy; i++) {

        if (slots->blocks[i] == blocks) {
            continue;
        }

        slots->hash[busy] = slots->hash[i];
        slots->data[busy] = slots->data[i] + blocks * NGX_HTTP_UPLOAD_MD5_BLOCK;
        slots->blocks[busy] = slots->blocks[i] - blocks;
        busy++;
    }

    slots->busy = busy;
}


/* the first kernel that is wide enough, or else the widest */

static const ngx_http_upload_md5_kernel_t *
ngx_http_upload_md5_choose(ngx_uint_t streams)
{
    ngx_uint_t                           cpu;
    const ngx_http_upload_md5_kernel_t  *kernel, *best;

    if (ngx_http_upload_md5_forced) {
        return ngx_http_upload_md5_forced;
    }

    cpu = ngx_http_upload_md5_cpu();
    best = ngx_http_upload_md5_kernels;

    for (kernel = best; kernel->name && best->width < streams; kernel++) {
        if ((kernel->needs & cpu) && !(kernel->yields & cpu)) {
            best = kernel;
        }
    }

    return best;
}


/* the n-th kernel that this CPU can run, or the table's end */

static const ngx_http_upload_md5_kernel_t *
ngx_http_upload_md5_kernel(ngx_uint_t n)
{
    const ngx_http_upload_md5_kernel_t  *kernel;

    for (kernel = ngx_http_upload_md5_kernels; kernel->name; kernel++) {
        if ((kernel->needs & ngx_http_upload_md5_cpu()) && n-- == 0) {
            break;
        }
    }

    return kernel;
}


static ngx_uint_t
ngx_http_upload_md5_cpu(void)
{
#if (NGX_HTTP_UPLOAD_X86)

    unsigned  eax, ebx, ecx, edx;

    static ngx_uint_t  cpu;

    if (cpu) {
        return cpu;
    }

    cpu = NGX_HTTP_UPLOAD_CPU_ANY;

    if (__builtin_cpu_supports("avx2")) {
        cpu |= NGX_HTTP_UPLOAD_CPU_AVX2;
    }

    if (__builtin_cpu_supports("avx512f")
        && __builtin_cpu_supports("avx512vl"))
    {
        cpu |= NGX_HTTP_UPLOAD_CPU_AVX512;

        /*
         * Two streams run as fast in a vector as interleaved, and suffer less
         * from the core's other thread.  But from AMD's family 1Ah on, every
         * vector instruction takes at least two cycles.
         */

        if (__get_cpuid(1, &eax, &ebx, &ecx, &edx)
            && (eax >> 8 & 0xf) + (eax >> 20 & 0xff) < 0x1a)
        {
            cpu |= NGX_HTTP_UPLOAD_CPU_QUICK;
        }
    }

    return cpu;

#else

    return NGX_HTTP_UPLOAD_CPU_ANY;

#endif
}
