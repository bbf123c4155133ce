# Builds each t/unit/NAME.c into $(OUT)/NAME.t, linked with all of codec/.

CODEC := $(patsubst %.c,$(OUT)/%.o,$(wildcard ngx_http_upload_module/codec/*.c))

.SECONDARY:

$(OUT)/%.o: %.c contrib/build/lib/unit.mk
	mkdir -p $(@D)
	$(CC) -c -g -O1 -W -Wall -Wno-unused-parameter -Werror -MMD -MP \
		$(SANITIZERS) -fno-sanitize-recover=all $(INCLUDES) -o $@ $<

$(OUT)/%.t: $(OUT)/t/unit/%.o $(CODEC)
	$(CC) $(SANITIZERS) -o $@ $^ -lcrypto -ljansson -lexpat -lisal

-include $(CODEC:.o=.d) $(wildcard $(OUT)/t/unit/*.d)
