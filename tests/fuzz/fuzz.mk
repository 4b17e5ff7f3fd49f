# `make fuzz` runs each libFuzzer target for FUZZ_SECONDS, and `make fuzz-NAME` runs one.
# The corpus grows in $(BUILD)/fuzz/corpus. An input that fails is saved in $(BUILD)/fuzz, and
# $(BUILD)/fuzz/fuzz_NAME FILE repeats it.

FUZZ_SECONDS ?= 600
FUZZ_NAMES := $(patsubst tests/fuzz/fuzz_%.c,%,$(wildcard tests/fuzz/fuzz_*.c))
FUZZ_TARGETS := $(addprefix fuzz-,$(FUZZ_NAMES))
FUZZ_BUILD = $(BUILD)/fuzz

.PHONY: fuzz $(FUZZ_TARGETS)

fuzz:
	@for target in $(FUZZ_TARGETS); do $(MAKE) -s $$target || exit; done

$(FUZZ_TARGETS): fuzz-%:
	@conf/packages build fuzz
	@$(MAKE) -s $(JOBS) BUILD=$(FUZZ_BUILD) CC=clang \
		CFLAGS='$(SANITIZE) -fsanitize=fuzzer-no-link' $(FUZZ_BUILD)/fuzz_$*
	@mkdir -p $(FUZZ_BUILD)/corpus/$*
	$(FUZZ_BUILD)/fuzz_$* -max_total_time=$(FUZZ_SECONDS) -max_len=2048 -timeout=20 \
		-verbosity=0 -print_funcs=0 -print_final_stats=1 -dict=tests/fuzz/$*.dict \
		-artifact_prefix=$(FUZZ_BUILD)/$*- $(FUZZ_BUILD)/corpus/$* tests/fuzz/seeds/$*

$(BUILD)/fuzz_%: $(call objects,tests/fuzz/fuzz_%.c tests/fuzz/fuzz.c tests/unit/talk.c) \
		$(CORE_OBJECTS)
	$(CC) $(CFLAGS) $(LDFLAGS) -fsanitize=fuzzer -o $@ $^ $(CORE_LIBS)
