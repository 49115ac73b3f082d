package main_test

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestInteropAlone(t *testing.T) {
	page := filepath.Join(t.TempDir(), "matrix.html")
	p := start(t, nil, nil, "interop", "--json", "--html", page)
	<-p.done // each cell has a time limit of its own
	var report struct {
		Pairs []struct {
			Via   string
			Cells []struct{ Case, Status, Reason string }
		}
	}
	if err := json.Unmarshal([]byte(p.out.String()), &report); err != nil {
		t.Fatal(err, p.log.String())
	}

	// A case that turns unsupported is a regression too.
	const plain = "type-retransmits text expiry-retransmits"
	unsupported := map[string]string{
		"qdc-04": plain, "auto": plain, "qdc-04 over ICE": plain,
		"quicdc":     "type-lifetime type-retransmits negotiated text expiry-lifetime expiry-retransmits id-reuse",
		"qdc-04-ext": "", "sctp": "", "auto to sctp": "", "sctp over ICE": "", "sctp, gateway": "",
	}
	for _, pair := range report.Pairs {
		var got []string
		for _, c := range pair.Cells {
			if c.Status == "unsupported" {
				got = append(got, c.Case)
			} else if c.Status != "passed" {
				t.Errorf("%s, %s: %s: %s", pair.Via, c.Case, c.Status, c.Reason)
			}
		}
		if strings.Join(got, " ") != unsupported[pair.Via] {
			t.Errorf("%s does not support %q", pair.Via, got)
		}
		delete(unsupported, pair.Via)
	}
	if len(unsupported) > 0 {
		t.Errorf("pairs that did not run: %q", unsupported)
	}
	p.exits(0, "cells, 0 failed")
	if text := string(must(os.ReadFile(page))); !strings.Contains(text, "CLIENT_RANDOM") || !strings.Contains(text, "sctp, gateway") {
		t.Error("the page lacks a key log or a row")
	}
}

func TestInteropExitStatus(t *testing.T) {
	config := filepath.Join(t.TempDir(), "mine.json")
	write := func(command string) {
		text := "\ufeff{\"implementations\": [{\r\n\"name\": \"mine\", \"roles\": [\"client\"], \"protocols\": [\"qdc-04\"],\r\n\"command\": " + command + "}]}"
		if err := os.WriteFile(config, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	args := []string{"interop", "--config", config, "--pairs", "mine", "--cases", "handshake"}
	binary := string(must(json.Marshal(os.Getenv(binaryVariable))))

	write("[" + binary + `, "interop", "endpoint"]`)
	start(t, nil, nil, args...).exits(0).out.await(t, "mine → ours  qdc-04  ✓")
	write("[" + binary + `, "help"]`)
	start(t, nil, nil, args...).exits(1, "1 of 1 cells failed").out.await(t, "which is no event")
	write(binary)
	start(t, nil, nil, args...).exits(1, `mine.json, line 3: "command" must be a list`)

	for line, want := range map[string]string{
		"endpont":          `neither "endpoint" nor`,
		"127.0.0.1:9":      "needs --fingerprint",
		"--fingerprint AB": "need the address",
		"--cross":          "needs --config",
		"--cases (":        "missing closing )",
		"--timeout 0s":     "must be positive",
		"endpoint now":     "unexpected argument",
	} {
		start(t, nil, nil, strings.Fields("interop "+line)...).exits(2, want)
	}

	endpoint := prepare(t, nil, nil, "interop", "endpoint")
	endpoint.cmd.Env = append(endpoint.cmd.Env, "ROLE=client", "TESTCASE=from-the-future")
	endpoint.launch().exits(127, "unknown TESTCASE")
}

func TestInteropAgainstServe(t *testing.T) {
	s := echoServer(t)
	start(t, nil, nil, "interop", s.Addr, "--fingerprint", s.Fingerprint, "--cases", "^(handshake|largest)$").exits(0).out.await(t, "2 passed")
}
