GO ?= go
GOLANGCI_LINT ?= golangci-lint

# Flags for go test, such as TESTFLAGS=-race.
TESTFLAGS ?=
# Flags for the programs behind bench, interop and faults.
ARGS ?=

MODULES := . interop/peers
PLATFORMS := linux/amd64 linux/arm64 darwin/amd64 darwin/arm64 windows/amd64 windows/arm64
VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo devel)

.PHONY: build test lint cross dist bench interop soak faults fuzz clean

build:
	$(GO) build -o bin/ ./cmd/qdc

test:
	@set -e; for module in $(MODULES); do (cd $$module && $(GO) test -timeout 15m $(TESTFLAGS) ./...); done

lint:
	@unformatted=$$(gofmt -l $$(git ls-files '*.go')); test -z "$$unformatted" || { echo "not gofmt-clean: $$unformatted"; exit 1; }
	@set -e; for module in $(MODULES); do (cd $$module && $(GO) vet ./... && $(GOLANGCI_LINT) run ./...); done

# cross and dist compile with the same flags, so that they share the build cache.
RELEASE_BUILD = CGO_ENABLED=0 GOOS=$${platform%/*} GOARCH=$${platform\#*/} $(GO) build -trimpath

cross:
	@set -e; for platform in $(PLATFORMS); do \
		echo "build $$platform"; \
		$(RELEASE_BUILD) ./...; \
	done

dist:
	@set -e; rm -rf dist; for platform in $(PLATFORMS); do \
		name=qdc-$(VERSION)-$${platform%/*}-$${platform#*/}; \
		mkdir -p dist/$$name; \
		$(RELEASE_BUILD) -ldflags=-s -o dist/$$name/ ./cmd/qdc; \
		cp -R LICENSE README.md docs dist/$$name; \
		tar -C dist -czf dist/$$name.tar.gz $$name; \
		rm -r dist/$$name; \
		echo dist/$$name.tar.gz; \
	done

# Every speed target, with pion/webrtc in the same run.
bench:
	cd interop/peers && $(GO) run ./bench $(ARGS)

# The interop matrix with the outside peers that are installed.
interop:
	cd interop/peers && $(GO) run ./matrix $(ARGS)

SEEDS ?= 10000
soak:
	SIM_SEEDS=$(SEEDS) $(GO) test -timeout 0 -count 1 -v -run Simulation .
	SOAK=10m $(GO) test -timeout 0 -count 1 -v -run Churn .

# Mistakes put into the engines on purpose, each of which the simulation must catch.
faults:
	$(GO) run ./internal/faults $(ARGS)

FUZZTIME ?= 10m
fuzz:
	@set -e; for package in $$($(GO) list ./...); do \
		for target in $$($(GO) test -list '^Fuzz' $$package | grep '^Fuzz'); do \
			$(GO) test -run '^$$' -fuzz "^$$target\$$" -fuzztime $(FUZZTIME) -fuzzminimizetime 20x $$package; \
		done; \
	done

clean:
	rm -rf bin dist out
