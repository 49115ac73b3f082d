package main

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
)

// fault is a mistake in one line of the source.
type fault struct {
	name string
	test string // the simulation that must catch it
	file string // from the module's root

	// right occurs once in the file, and wrong takes its place. Both may include a
	// neighbouring line, to tell the place from others like it.
	right, wrong string
}

// apply returns the text of the fault's file with the mistake in it.
func (f fault) apply(root string) (string, error) {
	source, err := os.ReadFile(filepath.Join(root, f.file))
	if err != nil {
		return "", fmt.Errorf("%s no longer applies: %w; update %s", f.name, err, listFile)
	}
	text := strings.ReplaceAll(string(source), "\r\n", "\n")
	if n := strings.Count(text, f.right); n != 1 {
		return "", fmt.Errorf("%s no longer applies: %s has %q %d times, want once; update %s", f.name, f.file, f.right, n, listFile)
	}
	return strings.Replace(text, f.right, f.wrong, 1), nil
}

// writeOverlay puts the faulty file into dir, and returns the argument for -overlay.
func (f fault) writeOverlay(dir string) (string, error) {
	text, err := f.apply(".")
	if err != nil {
		return "", err
	}
	faulty, overlay := filepath.Join(dir, "faulty.go"), filepath.Join(dir, "overlay.json")
	if err := os.WriteFile(faulty, []byte(text), 0o600); err != nil {
		return "", err
	}
	index, err := json.Marshal(struct{ Replace map[string]string }{map[string]string{f.file: faulty}})
	if err != nil {
		return "", err
	}
	return overlay, os.WriteFile(overlay, index, 0o600)
}
