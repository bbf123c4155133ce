
/*
 * The finishing plan: any list of pieces gives parts that S3 accepts, and that
 * hold exactly the file's bytes, in order.
 */


#include "tap.h"
#include "ngx_http_upload_plan.h"


#define KIB   ((off_t) 1 << 10)
#define MIB   ((off_t) 1 << 20)
#define GIB   ((off_t) 1 << 30)
#define MOST  10000


typedef struct {
    ngx_http_upload_range_t  pieces[MOST];
    size_t                   n;
    off_t                    size;
    off_t                    largest;
    ngx_uint_t               uniform;

    off_t                    read;      /* by the plan, in whole pieces */
    size_t                   copies;
} file_t;


static file_t  file;


static off_t
upto(off_t most)
{
    return (off_t) (tap_random() % (uint64_t) (most + 1));
}


static void
add_piece(off_t size)
{
    file.pieces[file.n].start = file.size;
    file.pieces[file.n++].size = size;

    file.size += size;
    file.largest = ngx_max(file.largest, size);
}


static void
survey(void)
{
    size_t  i;

    file.uniform = 1;

    for (i = 0; i < file.n; i++) {
        if (file.pieces[i].start + file.pieces[i].size < file.size
            && file.pieces[i].size != file.largest)
        {
            file.uniform = 0;
        }
    }
}


static void
make_file(void)
{
    off_t        scale, size;
    size_t       n;
    ngx_uint_t   equal;

    static const off_t  scales[] = {
        1, 100, 100 * KIB, MIB, 5 * MIB - 1, 5 * MIB, 20 * MIB, GIB, 5 * GIB
    };

    ngx_memzero(&file, sizeof(file_t));

    n = tap_below(4) ? tap_below(40) : tap_below(MOST + 1);
    scale = scales[tap_below(countof(scales))];
    size = tap_below(2) ? scale : upto(scale);
    equal = tap_below(2);

    while (file.n < n) {
        if (!equal && tap_below(8) == 0) {
            add_piece(upto(scales[tap_below(countof(scales))]));

        } else {
            add_piece(equal && file.n + 1 < n ? size : upto(size));
        }
    }

    survey();
}


/* walks the cells as the job does, and returns what is wrong, or NULL */

static const char *
walk(off_t cell_size)
{
    off_t                     at;
    size_t                    i, cells;
    ngx_uint_t                copy;
    ngx_http_upload_range_t   cell, use, *piece;

    if (cell_size < 5 * MIB || cell_size > 5 * GIB) {
        return "a part of a size that S3 refuses";
    }

    for (at = 0, i = 0, cells = 0; at < file.size; cells++) {
        cell.start = at;
        cell.size = ngx_min(cell_size, file.size - at);

        while (at < cell.start + cell.size) {
            while (file.pieces[i].start + file.pieces[i].size <= at) {
                i++;
            }

            piece = &file.pieces[i];
            copy = ngx_http_upload_plan_overlap(&cell, piece, &use);

            if (use.size <= 0 || use.start < 0 || piece->start + use.start != at
                || use.start + use.size > piece->size
                || at + use.size > cell.start + cell.size)
            {
                return "bytes out of place";
            }

            if (copy && (use.size != piece->size || use.size != cell.size)) {
                return "a copy of other bytes than the part's";
            }

            file.copies += copy;
            file.read += piece->size;
            at += use.size;
        }
    }

    if (file.read > 2 * file.size) {
        return "a piece is read more than twice";
    }

    return cells > MOST ? "more than 10,000 parts" : NULL;
}


static const char *
plan(off_t wanted)
{
    return walk(ngx_http_upload_plan_cell_size(file.size, wanted, file.largest,
                                               file.uniform));
}


static void
equal_pieces(size_t n, off_t size)
{
    ngx_memzero(&file, sizeof(file_t));

    while (file.n < n) {
        add_piece(size);
    }

    survey();
}


int
main(void)
{
    size_t       i;
    const char  *wrong;

    for (wrong = NULL, i = 0; i < 3000 && wrong == NULL; i++) {
        make_file();
        wrong = plan(1 + upto(tap_below(4) ? 20 * MIB : 5 * GIB));
    }

    ok(wrong == NULL, "%zu random lists of pieces: %s", i,
       wrong ? wrong : "all legal");

    equal_pieces(2048, 2 * MIB);
    ok(plan(10 * MIB) == NULL && file.read == file.size,
       "small equal pieces are read once");

    equal_pieces(7, 6 * MIB);
    ok(plan(10 * MIB) == NULL && file.copies == 7,
       "equal pieces of a part's size are copied");

    equal_pieces(MOST, 5 * GIB);
    ok(plan(10 * MIB) == NULL, "the largest file that S3 holds");

    is_int(ngx_http_upload_plan_cell_size(file.size + 1, MIB, GIB, 0),
           NGX_ERROR, "and one byte more");

    is_int(ngx_http_upload_plan_part_size(100000 * MIB, 10 * MIB), 10 * MIB,
           "10,000 parts keep their size");
    is_int(ngx_http_upload_plan_part_size(100000 * MIB + 1, 10 * MIB), 11 * MIB,
           "and grow by whole megabytes beyond");

    return done_testing();
}
