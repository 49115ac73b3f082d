package session

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"os"
	"path/filepath"

	"github.com/datachannel/datachannel"
)

// Identity is the certificate that a run gives its servers.
type Identity struct {
	certificate       tls.Certificate
	fingerprint       string
	certFile, keyFile string
}

// NewIdentity makes a certificate, and writes it to dir.
func NewIdentity(dir string) (*Identity, error) {
	cert, err := datachannel.NewCertificate()
	if err != nil {
		return nil, err
	}
	key, err := x509.MarshalPKCS8PrivateKey(cert.PrivateKey)
	if err != nil {
		return nil, err
	}
	id := &Identity{cert, datachannel.Fingerprint(cert), filepath.Join(dir, "cert.pem"), filepath.Join(dir, "key.pem")}
	return id, errors.Join(
		os.WriteFile(id.certFile, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert.Certificate[0]}), 0o600),
		os.WriteFile(id.keyFile, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}), 0o600),
	)
}
