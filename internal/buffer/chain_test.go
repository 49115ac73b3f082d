package buffer

import (
	"bytes"
	"math/rand/v2"
	"testing"
)

func TestChainMatchesABuffer(t *testing.T) {
	source := rand.NewChaCha8([32]byte{})
	random := rand.New(source)
	var chain Chain
	chain.Lend(new(Inline))
	var want bytes.Buffer
	for range 2000 {
		p := make([]byte, random.IntN(1<<random.IntN(18)))
		if random.IntN(2) == 0 {
			_, _ = source.Read(p)
			Append(&chain, p)
			want.Write(p)
		} else if got := p[:chain.Read(p)]; !bytes.Equal(got, want.Next(len(p))) {
			t.Fatal("read other bytes than were appended")
		}
		if chain.Len() != want.Len() {
			t.Fatalf("length %d, want %d", chain.Len(), want.Len())
		}
	}
	if !bytes.Equal(chain.Take(), want.Bytes()) || chain.Len() != 0 {
		t.Fatal("Take left or changed something")
	}
}
