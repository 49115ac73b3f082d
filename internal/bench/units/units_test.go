package units

import (
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func checkParser[T comparable](t *testing.T, parse func(string) (T, error), good map[string]T, bad ...string) {
	t.Helper()
	for text, want := range good {
		if got, err := parse(text); got != want || err != nil {
			t.Errorf("%q is %v, %v; want %v", text, got, err, want)
		}
	}
	for _, text := range append(bad, "", " ", "-1", "NaN", "inf", "0x10", "1_000", "1,5", "1e999", "ten", "1 2", "\xff") {
		if got, err := parse(text); err == nil || !strings.Contains(err.Error(), "such as") {
			t.Errorf("%q is %v, %v; want an error with an example", text, got, err)
		}
	}
}

func TestParseSize(t *testing.T) {
	checkParser(t, ParseSize, map[string]int{
		"1": 1, "64": 64, "64B": 64, "64 bytes": 64, "16384": 16384, "16k": 16384, "16K": 16384, "16KiB": 16384,
		"16kb": 16384, " 16 KiB ": 16384, "1.5k": 1536, "1M": 1 << 20, "16MiB": MaxSize,
	}, "0", "1.5", "17M", "1G", "16kbit", "16%", "k")
}

func TestParseRate(t *testing.T) {
	checkParser(t, ParseRate, map[string]int64{
		"100mbit": 100e6, "100M": 100e6, "100m": 100e6, "100Mbit/s": 100e6, "100 Mbps": 100e6, "100MBPS": 100e6,
		"100Mb/s": 100e6, "100Mb": 100e6, "12.5MB/s": 100e6, "12.5MBps": 100e6, "100000000": 100e6, "1e8": 100e6,
		"1gbit": 1e9, "0.5G": 5e8, "512k": 512e3, "64000bit/s": 64e3,
	}, "0", "100", "100MB", "100MiB/s", "100ms", "100T", "2000G", "100%", "mbit")
}

func TestParseLoss(t *testing.T) {
	checkParser(t, ParseLoss, map[string]float64{"1%": 0.01, "0.01": 0.01, ".5%": 0.005, "5 %": 0.05, "0": 0, "0%": 0, "1e-3": 0.001},
		"1", "5", "100%", "1%%", "%", "1k")
}

func TestParseDuration(t *testing.T) {
	const ms = time.Millisecond
	checkParser(t, func(s string) (time.Duration, error) { return ParseDuration(s, 2*time.Second) },
		map[string]time.Duration{"50ms": 50 * ms, "50 ms": 50 * ms, "50MS": 50 * ms, "1.5s": 1500 * ms, "500µs": ms / 2, "0": 0},
		"50", "-5ms", "3s", "50m", "5 0ms", "ms")
}

func TestWriting(t *testing.T) {
	for got, want := range map[string]string{
		Number(0): "0", Number(0.0123): "0.012", Number(1.234): "1.23", Number(9.999): "10.0", Number(99.96): "100",
		Number(1234567.8): "1,234,568", Number(-123456): "-123,456", Short(2.5): "2.5", Short(1000): "1,000",
		Size(64): "64 B", Size(1536): "1.5 KiB", Size(1 << 30): "1 GiB", Rate(100e6): "100 Mbit/s", Rate(64e3): "64 kbit/s",
		Percent(0.001): "0.1%", Duration(50 * time.Millisecond): "50 ms", Duration(8 * time.Second): "8 s",
	} {
		if got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

// FuzzParse checks that whatever is taken is in range, and that its plain form means
// the same.
func FuzzParse(f *testing.F) {
	for _, seed := range []string{"16KiB", "100Mbit/s", "12.5MB/s", "1%", "0.01", "50 ms", "1e308G"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if size, err := ParseSize(text); err == nil {
			if again, _ := ParseSize(fmt.Sprint(size)); again != size || size < 1 || size > MaxSize {
				t.Errorf("size %d, then %d", size, again)
			}
		}
		if rate, err := ParseRate(text); err == nil {
			if again, _ := ParseRate(fmt.Sprint(rate)); again != rate || rate < minRate || rate > maxRate {
				t.Errorf("rate %d, then %d", rate, again)
			}
		}
		if loss, err := ParseLoss(text); err == nil {
			if again, _ := ParseLoss(fmt.Sprint(loss)); again != loss || math.Signbit(loss) || loss >= 1 {
				t.Errorf("loss %v, then %v", loss, again)
			}
		}
		if d, err := ParseDuration(text, time.Hour); err == nil {
			if again, _ := ParseDuration(d.String(), time.Hour); again != d || d < 0 || d > time.Hour {
				t.Errorf("time %v, then %v", d, again)
			}
		}
	})
}
