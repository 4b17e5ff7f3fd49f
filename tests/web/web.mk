# The inspector: tests in headless Chromium, and checks of its modules.

.PHONY: test-web lint-web

WEB_MODULES := tests/web/node_modules
TEST_TARGETS += test-web
LINT_TARGETS += lint-web

$(WEB_MODULES)/.package-lock.json: tests/web/package.json tests/web/package-lock.json
	cd tests/web && npm ci --no-audit --no-fund

# CHROMIUM names the browser, if it is not on PATH.
test-web: $(BUILD)/reactd $(WEB_MODULES)/.package-lock.json
	BUILD=$(BUILD) node --test --test-reporter=spec --test-concurrency=1 tests/web/*.test.js

lint-web: $(WEB_MODULES)/.package-lock.json
	$(WEB_MODULES)/.bin/tsc -p tests/web
	$(WEB_MODULES)/.bin/eslint -c tests/web/eslint.config.js server/web tests/web
