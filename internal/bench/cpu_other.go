//go:build !unix && !windows

package bench

import "time"

// cpuTime is not known here, so reports leave it out.
func cpuTime() time.Duration { return 0 }
