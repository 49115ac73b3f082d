package main

import (
	"errors"
	"fmt"
	"net"
	"os/exec"
	"slices"
	"strings"
)

// hostAddr is from a range kept for documentation (RFC 5737).
const hostAddr = "198.51.100.1"

// Browsers pass over loopback, and gather on the interface of the default route. This one
// leads nowhere.
const network = `link set lo up
link add v0 type veth peer name v1
addr add ` + hostAddr + `/24 dev v0
link set v0 up
link set v1 up
route add default dev v0
`

func setUpNamespace() error {
	interfaces, err := net.Interfaces()
	if err != nil {
		return err
	}
	if slices.ContainsFunc(interfaces, func(i net.Interface) bool { return i.Flags&net.FlagUp != 0 }) {
		return errors.New(envDir + " is set, but this is no new network namespace")
	}
	ip := exec.Command("ip", "-batch", "-")
	ip.Stdin = strings.NewReader(network)
	if output, err := ip.CombinedOutput(); err != nil {
		return fmt.Errorf("set up the network namespace: %w: %s", err, output)
	}
	return nil
}
