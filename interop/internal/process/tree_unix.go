//go:build unix

package process

import (
	"os"
	"os/exec"
	"syscall"
)

// isolate gives the program a process group, which its children inherit.
func isolate(cmd *exec.Cmd) {
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	dieWithParent(cmd.SysProcAttr)
}

func killTree(p *os.Process, _ bool) {
	_ = syscall.Kill(-p.Pid, syscall.SIGKILL)
	_ = p.Kill() // it may have left its group
}
