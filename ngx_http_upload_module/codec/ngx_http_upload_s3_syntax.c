
/*
 * The small grammars in an S3 client's request.
 */


#include <ngx_config.h>
#include <ngx_core.h>

#include "ngx_http_upload_s3_syntax.h"
#include "ngx_http_upload_sigv4.h"
#include "ngx_http_upload_text.h"


#define NGX_HTTP_UPLOAD_S3_REGION_MAX  64
#define NGX_HTTP_UPLOAD_S3_PARTS_MAX   10000


/* as written: months from 1, and -1 for what was no number */

typedef struct {
    off_t  year;
    off_t  month;
    off_t  day;
    off_t  hour;
    off_t  minute;
    off_t  second;
} ngx_http_upload_s3_time_t;


/* moves what follows the last separator from "rest" to "item" */

static ngx_uint_t
ngx_http_upload_s3_split_last(ngx_str_t *rest, u_char separator,
    ngx_str_t *item)
{
    size_t  n;

    for (n = rest->len; n; n--) {
        if (rest->data[n - 1] == separator) {
            item->data = rest->data + n;
            item->len = rest->len - n;
            rest->len = n - 1;

            return 1;
        }
    }

    return 0;
}


static ngx_uint_t
ngx_http_upload_s3_word(ngx_str_t *text, const char *word)
{
    return ngx_http_upload_word_equal(text->data, text->len, word);
}


ngx_int_t
ngx_http_upload_s3_parse_credential(ngx_str_t text,
    ngx_http_upload_s3_claim_t *claim)
{
    ngx_str_t  rest, date, region, service, end;

    /* from the right, since an ID may have slashes */

    rest = text;

    if (!ngx_http_upload_s3_split_last(&rest, '/', &end)
        || !ngx_http_upload_s3_split_last(&rest, '/', &service)
        || !ngx_http_upload_s3_split_last(&rest, '/', &region)
        || !ngx_http_upload_s3_split_last(&rest, '/', &date)
        || !ngx_http_upload_s3_word(&end, "aws4_request")
        || !ngx_http_upload_s3_word(&service, "s3")
        || region.len > NGX_HTTP_UPLOAD_S3_REGION_MAX
        || date.len != NGX_HTTP_UPLOAD_SIGV4_DATE_LEN
        || rest.len == 0)
    {
        return NGX_ERROR;
    }

    claim->id = rest;
    claim->scope.data = date.data;
    claim->scope.len = text.len - rest.len - 1;

    return NGX_OK;
}


ngx_int_t
ngx_http_upload_s3_parse_v4(ngx_str_t text, ngx_http_upload_s3_claim_t *claim)
{
    ngx_str_t  credential, name, value, *field;

    ngx_memzero(claim, sizeof(ngx_http_upload_s3_claim_t));
    ngx_str_null(&credential);

    while (text.len) {
        (void) ngx_http_upload_split(&text, ',', &value);
        ngx_http_upload_trim(&value);
        (void) ngx_http_upload_split(&value, '=', &name);

        if (ngx_http_upload_s3_word(&name, "credential")) {
            field = &credential;

        } else if (ngx_http_upload_s3_word(&name, "signedheaders")) {
            field = &claim->headers;

        } else if (ngx_http_upload_s3_word(&name, "signature")) {
            field = &claim->value;

        } else {
            return NGX_ERROR;
        }

        if (field->len || value.len == 0) {
            return NGX_ERROR;
        }

        *field = value;
    }

    if (claim->headers.len == 0 || claim->value.len == 0) {
        return NGX_ERROR;
    }

    return ngx_http_upload_s3_parse_credential(credential, claim);
}


ngx_int_t
ngx_http_upload_s3_parse_v2(ngx_str_t text, ngx_http_upload_s3_claim_t *claim)
{
    ngx_memzero(claim, sizeof(ngx_http_upload_s3_claim_t));
    ngx_http_upload_trim(&text);

    if (!ngx_http_upload_s3_split_last(&text, ':', &claim->value)
        || text.len == 0 || claim->value.len == 0)
    {
        return NGX_ERROR;
    }

    claim->id = text;

    return NGX_OK;
}


static time_t
ngx_http_upload_s3_epoch(ngx_http_upload_s3_time_t *tm)
{
    off_t    year, month, days;
    int64_t  seconds;

    if (tm->year < 1970 || tm->year > 9999 || tm->month < 1 || tm->month > 12
        || tm->day < 1 || tm->day > 31 || tm->hour < 0 || tm->hour > 23
        || tm->minute < 0 || tm->minute > 59
        || tm->second < 0 || tm->second > 60)
    {
        return NGX_ERROR;
    }

    /* years that begin in March have the leap day at their end */

    year = tm->year - (tm->month < 3);
    month = (tm->month + 9) % 12;

    days = year * 365 + year / 4 - year / 100 + year / 400
           + (153 * month + 2) / 5 + tm->day - 719469;

    seconds = ((days * 24 + tm->hour) * 60 + tm->minute) * 60 + tm->second;

    return (time_t) seconds == seconds ? (time_t) seconds : NGX_ERROR;
}


time_t
ngx_http_upload_s3_parse_stamp(ngx_str_t text)
{
    ngx_http_upload_s3_time_t  tm;

    if (text.len != NGX_HTTP_UPLOAD_SIGV4_TIME_LEN
        || text.data[8] != 'T' || text.data[15] != 'Z')
    {
        return NGX_ERROR;
    }

    tm.year = ngx_http_upload_decimal(text.data, 4);
    tm.month = ngx_http_upload_decimal(text.data + 4, 2);
    tm.day = ngx_http_upload_decimal(text.data + 6, 2);
    tm.hour = ngx_http_upload_decimal(text.data + 9, 2);
    tm.minute = ngx_http_upload_decimal(text.data + 11, 2);
    tm.second = ngx_http_upload_decimal(text.data + 13, 2);

    return ngx_http_upload_s3_epoch(&tm);
}


static off_t
ngx_http_upload_s3_next_number(ngx_str_t *rest, u_char separator)
{
    ngx_str_t  item;

    (void) ngx_http_upload_split(rest, separator, &item);

    return ngx_http_upload_decimal(item.data, item.len);
}


/* nginx's parser takes neither a day of one digit nor notice of the zone */

time_t
ngx_http_upload_s3_parse_date(ngx_str_t text)
{
    ngx_str_t                  word;
    ngx_http_upload_s3_time_t  tm;

    static const char *const  months[] = {
        "jan", "feb", "mar", "apr", "may", "jun",
        "jul", "aug", "sep", "oct", "nov", "dec"
    };

    (void) ngx_http_upload_split(&text, ',', &word);
    ngx_http_upload_trim(&text);

    tm.day = ngx_http_upload_s3_next_number(&text, ' ');

    (void) ngx_http_upload_split(&text, ' ', &word);

    for (tm.month = 12; tm.month; tm.month--) {
        if (ngx_http_upload_s3_word(&word, months[tm.month - 1])) {
            break;
        }
    }

    tm.year = ngx_http_upload_s3_next_number(&text, ' ');
    tm.hour = ngx_http_upload_s3_next_number(&text, ':');
    tm.minute = ngx_http_upload_s3_next_number(&text, ':');
    tm.second = ngx_http_upload_s3_next_number(&text, ' ');

    if (!ngx_http_upload_s3_word(&text, "gmt")
        && !ngx_http_upload_s3_word(&text, "utc")
        && !ngx_http_upload_s3_word(&text, "+0000")
        && !ngx_http_upload_s3_word(&text, "-0000"))
    {
        return NGX_ERROR;
    }

    return ngx_http_upload_s3_epoch(&tm);
}


ngx_int_t
ngx_http_upload_s3_parse_range(ngx_str_t text, off_t *first, off_t *last)
{
    ngx_str_t  unit;

    (void) ngx_http_upload_split(&text, '=', &unit);

    *first = ngx_http_upload_s3_next_number(&text, '-');
    *last = ngx_http_upload_decimal(text.data, text.len);

    if (!ngx_http_upload_s3_word(&unit, "bytes")
        || *first < 0 || *last < *first)
    {
        return NGX_ERROR;
    }

    return NGX_OK;
}


ngx_int_t
ngx_http_upload_s3_parse_checksum(ngx_str_t text, ngx_uint_t kind,
    ngx_http_upload_s3_checksum_t *checksum)
{
    off_t      parts;
    size_t     size;
    ngx_str_t  digest;

    ngx_memzero(checksum, sizeof(ngx_http_upload_s3_checksum_t));
    ngx_http_upload_trim(&text);

    parts = 0;

    if (ngx_http_upload_split(&text, '-', &digest)) {
        parts = ngx_http_upload_decimal(text.data, text.len);

        if (parts < 1 || parts > NGX_HTTP_UPLOAD_S3_PARTS_MAX) {
            return NGX_ERROR;
        }
    }

    size = ngx_http_upload_sum_size(kind);

    if (size == 0
        || ngx_http_upload_base64_decode(checksum->digest, size, digest.data,
                                         digest.len)
           != (ssize_t) size)
    {
        return NGX_ERROR;
    }

    checksum->kind = kind;
    checksum->parts = (ngx_uint_t) parts;

    return NGX_OK;
}
