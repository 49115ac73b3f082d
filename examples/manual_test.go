package examples_test

import (
	"errors"
	"fmt"
	"go/ast"
	"go/importer"
	"go/parser"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

var manualImports = []string{
	"context", "crypto/tls", "errors", "fmt", "io", "log", "net", "net/http", "os",
	"github.com/quic-go/quic-go", "github.com/quic-go/quic-go/quicvarint",
	"github.com/datachannel/datachannel", "github.com/datachannel/datachannel/channel",
	"github.com/datachannel/datachannel/qdc", "github.com/datachannel/datachannel/sctp",
}

// givens are the names that a fragment may use without declaring them.
const givens = `
var (
	ctx                context.Context
	conn               channel.Conn
	ch                 channel.DataChannel
	data               []byte
	file               *os.File
	fingerprint, offer string
	qc                 *quic.Conn
	dtlsConn           net.Conn
	handleMedia        func(*quic.ReceiveStream)
	sendToPeer         func(string)
)
`

var goBlock = regexp.MustCompile("(?ms)^```go\n(.*?)^```")

// Each fragment is checked as the body of a function that returns an error. It may
// leave results unused.
func TestTheManualsCodeCompiles(t *testing.T) {
	files := token.NewFileSet()
	imports := importer.ForCompiler(files, "gc", exportData(t))
	head := `package manual; import ("` + strings.Join(manualImports, `"; "`) + `")` + givens
	pages, _ := filepath.Glob("../docs/*.md")
	if len(pages) == 0 {
		t.Fatal("there are no pages")
	}
	for _, page := range pages {
		text := read(t, page)
		for _, at := range goBlock.FindAllStringSubmatchIndex(text, -1) {
			line := 1 + strings.Count(text[:at[2]], "\n")
			source := fmt.Sprintf("%sfunc _() error {\n//line %s:%d\n%sreturn nil\n}", head, page, line, text[at[2]:at[3]])
			file, err := parser.ParseFile(files, "", source, 0)
			if err != nil {
				t.Error(err)
				continue
			}
			checker := types.Config{Importer: imports, Error: func(err error) {
				if e, _ := errors.AsType[types.Error](err); !e.Soft || !strings.Contains(e.Msg, "not used") {
					t.Error(err)
				}
			}}
			_, _ = checker.Check("manual", files, []*ast.File{file}, nil)
		}
	}
}

func exportData(t *testing.T) importer.Lookup {
	t.Helper()
	args := append([]string{"list", "-export", "-f", "{{.ImportPath}} {{.Export}}"}, manualImports...)
	out, err := exec.CommandContext(t.Context(), "go", args...).Output()
	if err != nil {
		t.Fatalf("go list: %v", err)
	}
	exports := map[string]string{}
	for line := range strings.Lines(string(out)) {
		path, file, _ := strings.Cut(strings.TrimSpace(line), " ")
		exports[path] = file
	}
	return func(path string) (io.ReadCloser, error) { return os.Open(exports[path]) }
}
