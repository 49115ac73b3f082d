package process

import "syscall"

// dieWithParent covers a runner that is killed before it can clean up.
func dieWithParent(attr *syscall.SysProcAttr) { attr.Pdeathsig = syscall.SIGKILL }
