# Builds each t/fuzz/NAME.c into $(OUT)/NAME.fuzz, linked with all of codec/
# and with the files that its " * Sources:" line names.  Unused functions are
# dropped, so such a file may call nginx in those that the target leaves alone.

MODULE := ngx_http_upload_module
CODEC := $(patsubst %.c,$(OUT)/%.o,$(wildcard $(MODULE)/codec/*.c))

sources = $(patsubst %.c,$(OUT)/$(MODULE)/%.o,\
	$(shell sed -n 's/^ \* Sources: //p' t/fuzz/$(1).c))

.SECONDARY:
.SECONDEXPANSION:

$(OUT)/%.o: %.c contrib/build/lib/fuzz.mk
	mkdir -p $(@D)
	clang -c -g -O1 -W -Wall -Wno-unused-parameter -Werror -MMD -MP \
		-ffunction-sections -fdata-sections -fsanitize=fuzzer-no-link \
		$(SANITIZERS) -fno-sanitize-recover=all $(INCLUDES) -o $@ $<

$(OUT)/%.fuzz: $(OUT)/t/fuzz/%.o $(CODEC) $$(call sources,$$*)
	clang -fsanitize=fuzzer $(SANITIZERS) -Wl,--gc-sections -o $@ $^ \
		-lcrypto -ljansson -lexpat -lisal

-include $(shell find $(OUT) -name '*.d' 2>/dev/null)
