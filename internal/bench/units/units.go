// Package units reads sizes, rates, shares and times as people write them, and
// writes them as people read them.
package units

import (
	"errors"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// MaxSize is the largest message that a channel takes by default.
const MaxSize = 16 << 20

// Beyond these bounds a value is a slip of the unit: a handshake cannot finish, or
// no machine keeps up.
const (
	minRate = 10e3
	maxRate = 1e12
)

// quantity leaves out signs, infinities, hexadecimal and digit separators, which
// strconv would take.
var quantity = regexp.MustCompile(`^\s*((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([A-Za-z/%]*)\s*$`)

func split(text string) (number float64, unit string, ok bool) {
	m := quantity.FindStringSubmatch(text)
	if m == nil {
		return 0, "", false
	}
	number, err := strconv.ParseFloat(m[1], 64)
	return number, m[2], err == nil
}

var sizeUnits = map[string]float64{
	"": 1, "b": 1, "byte": 1, "bytes": 1,
	"k": 1 << 10, "kb": 1 << 10, "ki": 1 << 10, "kib": 1 << 10,
	"m": 1 << 20, "mb": 1 << 20, "mi": 1 << 20, "mib": 1 << 20,
}

// ParseSize reads a message size in bytes. Prefixes are powers of 1,024, however
// they are spelt.
func ParseSize(text string) (int, error) {
	number, unit, ok := split(text)
	size := number * sizeUnits[strings.ToLower(unit)]
	if !ok || size < 1 || size > MaxSize || size != math.Trunc(size) {
		return 0, errors.New("want a whole number of bytes from 1 to 16MiB, such as 64, 16k or 16KiB")
	}
	return int(size), nil
}

var ratePrefixes = map[string]float64{"k": 1e3, "m": 1e6, "g": 1e9}

// ParseRate reads a rate and returns bits per second. Prefixes are powers of 1,000.
// "MB/s" and "MBps" are bytes; "MB" alone could be either, and is refused.
func ParseRate(text string) (int64, error) {
	number, unit, ok := split(text)
	if unit != "" {
		if factor, found := ratePrefixes[strings.ToLower(unit[:1])]; found {
			number, unit = number*factor, unit[1:]
		}
	}
	switch lower := strings.ToLower(unit); {
	case unit == "B/s" || unit == "Bps" || lower == "byte/s" || lower == "bytes/s":
		number *= 8
	case unit == "b" || unit == "b/s" || lower == "bps":
	case lower == "" || lower == "bit" || lower == "bits" || lower == "bit/s" || lower == "bits/s":
	default:
		ok = false
	}
	if !ok || number < minRate || number > maxRate {
		return 0, errors.New("want a rate from 10kbit to 1000Gbit, such as 100mbit, 100M or 100Mbit/s")
	}
	return int64(math.Round(number)), nil
}

// ParseLoss reads a probability below one, as a percentage or a fraction. A bare
// "1" is refused, not taken for 1%.
func ParseLoss(text string) (float64, error) {
	number, unit, ok := split(text)
	if unit == "%" {
		number, unit = number/100, ""
	}
	if !ok || unit != "" || number >= 1 {
		return 0, errors.New("want a percentage below 100% or a fraction below 1, such as 1% or 0.01")
	}
	return number, nil
}

// ParseDuration reads a time of at most limit. Any number but 0 needs its unit.
func ParseDuration(text string, limit time.Duration) (time.Duration, error) {
	d, err := time.ParseDuration(strings.ToLower(spaceBeforeUnit.ReplaceAllString(strings.TrimSpace(text), "$1$2")))
	if err != nil || d < 0 || d > limit {
		return 0, errors.New("want a time with its unit, up to " + Duration(limit) + ", such as 50ms or 1.5s")
	}
	return d, nil
}

var spaceBeforeUnit = regexp.MustCompile(`(\d) +(\pL)`)

// Number writes x with three significant digits, or all those before the point, and
// with commas between thousands.
func Number(x float64) string {
	decimals := 0
	for limit := 99.95; x != 0 && math.Abs(x) < limit && decimals < 3; limit /= 10 {
		decimals++
	}
	text := strconv.FormatFloat(x, 'f', decimals, 64)
	if decimals == 0 {
		for i := len(text) - 3; i > 0 && text[i-1] != '-'; i -= 3 {
			text = text[:i] + "," + text[i:]
		}
	}
	return text
}

// Short is Number without trailing zeros, for a value that was set, not measured.
func Short(x float64) string {
	text := Number(x)
	if strings.Contains(text, ".") {
		text = strings.TrimSuffix(strings.TrimRight(text, "0"), ".")
	}
	return text
}

// Size writes a number of bytes, as in "16 KiB".
func Size(bytes float64) string {
	for i, unit := range []string{" GiB", " MiB", " KiB"} {
		if factor := float64(int64(1) << (30 - 10*i)); math.Abs(bytes) >= factor {
			return Short(bytes/factor) + unit
		}
	}
	return Short(bytes) + " B"
}

// Rate writes bits per second, as in "100 Mbit/s".
func Rate(bits int64) string {
	switch x := float64(bits); {
	case x >= 1e9:
		return Short(x/1e9) + " Gbit/s"
	case x >= 1e6:
		return Short(x/1e6) + " Mbit/s"
	default:
		return Short(x/1e3) + " kbit/s"
	}
}

// Percent writes a probability, as in "1%".
func Percent(p float64) string { return Short(100*p) + "%" }

// Duration writes a time, as in "50 ms".
func Duration(d time.Duration) string {
	if d >= time.Second {
		return Short(d.Seconds()) + " s"
	}
	return Short(d.Seconds()*1e3) + " ms"
}
