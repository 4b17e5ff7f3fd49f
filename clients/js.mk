# The JavaScript client. Its tests run the compiled package, in Node and in headless Chromium.

.PHONY: test-js lint-js
TEST_TARGETS += test-js
LINT_TARGETS += lint-js
JS_MODULES := clients/js/node_modules/.package-lock.json

$(JS_MODULES): clients/js/package-lock.json
	cd clients/js && npm ci --ignore-scripts --no-audit --no-fund

test-js: $(BUILD)/reactd $(JS_MODULES)
	cd clients/js && BUILD=$(abspath $(BUILD)) npm test --silent

lint-js: $(JS_MODULES)
	cd clients/js && npm run lint --silent
