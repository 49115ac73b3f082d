//go:build !linux

package main

import (
	"errors"
	"os/exec"
)

func startInNamespace(*exec.Cmd) error { return errors.New("only Linux has them") }
