
/*
 * Image headers.
 */


#include "fuzz.h"
#include "../unit/image.h"


int
LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    char  whole[IMAGE_VERDICT], split[IMAGE_VERDICT];

    image_run(whole, data, size, 0);
    image_run(split, data, size, fuzz_seed(data, size));

    fuzz_assert(strcmp(whole, split) == 0);

    return 0;
}
