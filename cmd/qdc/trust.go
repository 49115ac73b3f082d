package main

import (
	"crypto/x509"
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/datachannel/datachannel"
	"github.com/datachannel/datachannel/internal/auth"
	"github.com/datachannel/datachannel/internal/pemfile"
)

// fingerprints defines a flag that may be repeated.
func (f *flagSet) fingerprints(list *[]string, name, usage string) {
	f.Func(name, usage, func(s string) error {
		*list = append(*list, s)
		_, err := auth.ParseFingerprint(s)
		return err
	})
}

// hashOnly matches a fingerprint flag whose value names a hash and no more.
var hashOnly = regexp.MustCompile(`(?i)^--?(client-)?fingerprint=(a=)?(fingerprint:)?(sha|md)[0-9-]+$`)

// joinFingerprints rejoins fingerprints that the shell has split for want of quotes,
// as in: --fingerprint sha-256 AB:CD:…
func joinFingerprints(args []string) (joined []string) {
	for i := 0; i < len(args); i++ {
		arg := args[i]
		if i+2 < len(args) && hashOnly.MatchString(arg+"="+args[i+1]) {
			i++
			arg += "=" + args[i]
		}
		if i+1 < len(args) && hashOnly.MatchString(arg) && !strings.HasPrefix(args[i+1], "-") {
			i++
			arg += " " + args[i]
		}
		joined = append(joined, arg)
	}
	return joined
}

// trustFlags say how a server is authenticated.
type trustFlags struct {
	fingerprints   []string
	ca, serverName string
	insecure       bool
}

func (t *trustFlags) define(f *flagSet) {
	f.fingerprints(&t.fingerprints, "fingerprint", "accept the server whose certificate has the fingerprint `fp`; may be repeated")
	f.StringVar(&t.ca, "ca", "", "accept a server certified by an authority in this PEM `file`, or by the \"system\" ones")
	f.StringVar(&t.serverName, "server-name", "", "the `name` that the server must prove, if not that of its address")
	f.BoolVar(&t.insecure, "insecure", false, "accept any server, an impostor included")
}

// chosen returns how many ways to authenticate were given.
func (t *trustFlags) chosen() (n int) {
	for _, given := range []bool{len(t.fingerprints) > 0, t.ca != "", t.insecure} {
		if given {
			n++
		}
	}
	return n
}

func (t *trustFlags) apply(cfg *datachannel.Config) (err error) {
	if t.chosen() > 1 {
		return usagef("give only one of --fingerprint, --ca and --insecure")
	}
	cfg.PeerFingerprints, cfg.ServerName, cfg.InsecureSkipVerify = t.fingerprints, t.serverName, t.insecure
	switch t.ca {
	case "":
	case "system":
		cfg.RootCAs, err = x509.SystemCertPool()
	default:
		cfg.RootCAs, err = pemfile.Pool(t.ca)
	}
	return err
}

// advise adds the flag that may cure a failure to connect.
func (t *trustFlags) advise(err error, cfg *datachannel.Config) error {
	e, ok := errors.AsType[*datachannel.AuthError](err)
	switch {
	case ok && e.Remote && len(cfg.Certificates) == 0:
		return fmt.Errorf("%w (give one with --cert and --key)", err)
	case ok && !e.Remote && t.chosen() == 0:
		return fmt.Errorf("%w (give the server's --fingerprint, or its authority with --ca)", err)
	default:
		return err
	}
}
