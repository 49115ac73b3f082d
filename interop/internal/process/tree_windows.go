package process

import (
	"os"
	"os/exec"
	"strconv"
)

func isolate(*exec.Cmd) {}

// killTree finds children by their parent, so it misses those of one that has exited.
func killTree(p *os.Process, exited bool) {
	if !exited {
		_ = exec.Command("taskkill", "/T", "/F", "/PID", strconv.Itoa(p.Pid)).Run()
		_ = p.Kill()
	}
}
