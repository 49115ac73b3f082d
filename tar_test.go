package datachannel

import (
	"archive/tar"
	"errors"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/netem"
	"github.com/datachannel/datachannel/internal/racebuild"
)

func TestGoSourceTreeCrossesALossyPath(t *testing.T) {
	root, err := exec.Command("go", "env", "GOROOT").Output()
	if err != nil {
		t.Fatal(err)
	}
	dir, atLeast := filepath.Join(strings.TrimSpace(string(root)), "src"), int64(50<<20)
	if racebuild.Enabled || testing.Short() {
		dir, atLeast = filepath.Join(dir, "net"), 2<<20
	}
	for name, c := range map[string]struct {
		client, server []channel.Transport
		want           channel.Transport
	}{
		"qdc":                     {only(channel.QDC), nil, channel.QDC},
		"sctp":                    {only(channel.SCTP), nil, channel.SCTP},
		"auto against SCTP alone": {nil, only(channel.SCTP), channel.SCTP},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				n := newTestNet(t, netem.Link{Delay: 5 * time.Millisecond, Loss: 0.02}, &Config{Transports: c.server})
				client, server := n.connect(pinned(n.listener, c.client...))
				r, w := io.Pipe()
				defer r.Close()
				go func() {
					archive := tar.NewWriter(w)
					w.CloseWithError(errors.Join(archive.AddFS(os.DirFS(dir)), archive.Close()))
				}()
				size := stream(t, client, server, r, 0, nil)
				t.Logf("%d bytes; %d packets lost", size, n.Stats().Up.Lost)
				if got := server.Info().Transport; got != c.want || size < atLeast || n.Stats().Up.Lost == 0 {
					t.Errorf("%d bytes crossed by %v", size, got)
				}
			})
		})
	}
}
