package main_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"go.uber.org/goleak"
)

// binaryVariable names the built command, also for a test that runs again in a
// network namespace.
const binaryVariable = "QDC_TEST_BINARY"

func TestMain(m *testing.M) {
	var cleanup []goleak.Option
	if os.Getenv(binaryVariable) == "" {
		dir, err := os.MkdirTemp("", "qdc-test")
		if err != nil {
			panic(err)
		}
		binary := filepath.Join(dir, "qdc.exe") // Windows needs the suffix
		if out, err := exec.Command("go", "build", "-buildvcs=false", "-o", binary, ".").CombinedOutput(); err != nil {
			panic(fmt.Sprintf("%v: %s", err, out))
		}
		_ = os.Setenv(binaryVariable, binary)
		cleanup = append(cleanup, goleak.Cleanup(func(status int) {
			os.RemoveAll(dir)
			os.Exit(status)
		}))
	}
	goleak.VerifyTestMain(m, cleanup...)
}

func TestUsageErrors(t *testing.T) {
	const addr = "127.0.0.1:9" // never reached
	for line, want := range map[string]string{
		"":                       "Usage: qdc COMMAND",
		"nonsense":               `unknown command "nonsense"`,
		"dial":                   "give one address",
		"dial a:1 b:2":           "give one address",
		"dial localhost":         "not a host and port",
		"dial ::1:4433":          "[::1]:4433",
		"dial localhost:70000":   "up to 65535",
		"dial ftp://localhost":   "not a URL",
		"dial A --nonsense":      "not defined: --nonsense",
		"dial A --transport tcp": "auto, qdc, sctp",
		"dial A --linger 5":      "such as 100ms",
		"dial A --priority 0":    "from 1 to 65535",
		"dial A --alpn qdc-4":    "--alpn",
		"dial A --key k.pem":     "--key needs --cert",
		"dial A --stun s:1":      "--stun needs a URL",

		"dial A --fingerprint AB:CD":                             "2 bytes long",
		"dial A --fingerprint sha-1 AB:CD":                       "must be sha-256",
		"dial A --insecure --ca ca.pem":                          "only one of",
		"dial A --lifetime 1s --retransmits 1":                   "only one of",
		"dial A --retransmits 0 --dialect draft --transport qdc": "needs --dialect ext",
		"dial http://A --turn A":                                 "--turn-user",
		"dial http://A --relay-only":                             "needs --turn",

		"serve 4433":                      "--listen",
		"serve --token x":                 "need --http",
		"serve --http 0 --allow-origin x": "https://example.org",
		"serve --public-ip host":          "IP address",
		"gateway --insecure":              "--to",
		"gateway --to A":                  "--fingerprint",
		"gateway --to nowhere --insecure": "not a host and port",
	} {
		p := start(t, nil, nil, strings.Fields(strings.ReplaceAll(line+" ", "A ", addr+" "))...)
		p.exits(2, want)
		p.printed("")
	}
}

func TestVersion(t *testing.T) {
	p := start(t, nil, nil, "version")
	if p.exits(0); !strings.HasPrefix(p.out.String(), "qdc ") {
		t.Errorf("got %q", p.out.String())
	}
}

func TestHelp(t *testing.T) {
	for line, want := range map[string]string{"help": "gateway", "dial --help": "--linger TIME", "help serve": "--listen ADDR", "gateway -h": "--to ADDR"} {
		p := start(t, nil, nil, strings.Fields(line)...)
		if p.exits(0); !strings.Contains(p.out.String(), want) {
			t.Errorf("qdc %s lacks %q:\n%s", line, want, p.out.String())
		}
	}
}
